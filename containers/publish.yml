# Opens the CURVE sockets to other machines. The metrics, which are not encrypted, stay inside.
services:
  plant:
    ports: ["5600:5600", "5601:5601"]
  controller:
    ports: ["5602:5602"]

networks:
  loop:
    # An internal network cannot publish a port.
    internal: false
