# Gives the plant one serial port of the host, as /dev/board. The group is the port's owner, which
# is dialout on Debian and Ubuntu.
services:
  plant:
    devices: ["${DBSLOOP_SERIAL_PORT:-/dev/ttyACM0}:/dev/board"]
    group_add: ["${DBSLOOP_SERIAL_GROUP:-20}"]
