from dbsloop.cli import main

main()
