# docs/containers.md describes this file.
name: dbsloop

# What every service has.
x-service: &service
  image: ${DBSLOOP_IMAGE:-dbsloop}
  pull_policy: never
  init: true
  restart: unless-stopped
  # The report is written after SIGTERM, and takes longer the longer the run was.
  stop_grace_period: 2m
  cap_drop: [ALL]
  security_opt: [no-new-privileges]
  networks: [loop]
  # Empty at each start, so that an old sign of life does not count.
  tmpfs: ["/tmp:mode=1777"]

x-loop-is-turning: &loop-is-turning
  test: ["CMD-SHELL", "find /tmp/alive -newermt '3 seconds ago' | grep -q ."]
  interval: 5s
  timeout: 3s
  retries: 3
  start_period: 60s

services:
  plant:
    <<: *service
    # The one image of all the services is built here.
    pull_policy: build
    build:
      context: .
      args:
        BASE_IMAGE: ${DBSLOOP_BASE_IMAGE:-python:3.11-slim}
        EXTRAS: ${DBSLOOP_EXTRAS:-}
    command: [plant, /etc/dbsloop/rig.toml, --record, --json]
    healthcheck: *loop-is-turning
    volumes:
      - ./containers/rig.toml:/etc/dbsloop/rig.toml:ro,z
      - runs:/data/runs
      - public-keys:/keys/public
      - plant-secret:/keys/secret
      - sockets:/tmp/dbsloop-10001

  controller:
    <<: *service
    # So that it stops first, and does not record the plant's end as a silent device.
    depends_on: [plant]
    command: [controller, /etc/dbsloop/rig.toml, --record, --json]
    healthcheck: *loop-is-turning
    volumes:
      - ./containers/rig.toml:/etc/dbsloop/rig.toml:ro,z
      - runs:/data/runs
      - public-keys:/keys/public
      - controller-secret:/keys/secret
      - sockets:/tmp/dbsloop-10001

  watch:
    <<: *service
    depends_on: [plant]
    command: [watch, /etc/dbsloop/rig.toml, --host, 0.0.0.0]
    # The page is not encrypted, so it is published to this machine alone.
    ports: ["127.0.0.1:8765:8765"]
    networks: [loop, view]
    volumes:
      - ./containers/rig.toml:/etc/dbsloop/rig.toml:ro,z
      - public-keys:/keys/public
      - watch-secret:/keys/secret

networks:
  loop:
    internal: true
  # An internal network cannot publish a port.
  view:

volumes:
  runs:
  # The user's private folder, where the two sides meet on the direct path. Only they mount it.
  sockets:
  public-keys:
  plant-secret:
  controller-secret:
  watch-secret:
