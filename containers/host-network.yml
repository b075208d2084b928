# Puts the services on the host's network, so that the plant finds an LSL stream or Open Ephys.
# All of dbsloop's own ports listen on the host's loopback alone.
x-on-host: &on-host
  network_mode: host
  extra_hosts: ["plant:127.0.0.1", "controller:127.0.0.1"]

services:
  plant:
    <<: *on-host
    networks: !reset []
    command: [plant, /etc/dbsloop/rig.toml, --record, --json, --set, monitor.metrics_host=127.0.0.1]

  controller:
    <<: *on-host
    networks: !reset []
    # The plant's metrics count both sides, and the two cannot share a port.
    command:
      [controller, /etc/dbsloop/rig.toml, --record, --json, --set, monitor.metrics_port=none]

  watch:
    <<: *on-host
    networks: !reset []
    ports: !reset []
    command: [watch, /etc/dbsloop/rig.toml]
