# For the controller's machine, when the plant runs on another that uses publish.yml.
services:
  controller:
    extra_hosts: ["plant:${DBSLOOP_PLANT_HOST:?set it to the IP address of the plant's machine}"]

networks:
  loop:
    # An internal network cannot reach another machine.
    internal: false
