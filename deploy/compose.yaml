# docs/deploy.md says how to use it.
x-service: &service
  # What listens on loopback is then on the host's own, and no port needs publishing.
  network_mode: host
  restart: unless-stopped
  init: true
  # Time to hand every device back.
  stop_grace_period: 90s
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

services:
  gateway:
    <<: *service
    build: { context: .., dockerfile: deploy/Dockerfile, target: gateway }
    volumes: ["hearth-edge-settings:/settings", "hearth-edge-data:/data"]
    # For a meter on a serial port:
    # devices: [/dev/ttyUSB0]

  aggregator:
    <<: *service
    profiles: [aggregator]
    build: { context: .., dockerfile: deploy/Dockerfile, target: aggregator }
    volumes: ["hearth-aggregator-data:/data", "hearth-broker:/data/broker"]

  # With [store] and [ingest] in the settings. Copy it for each further worker.
  ingest-1:
    <<: *service
    profiles: [ingest]
    build: { context: .., dockerfile: deploy/Dockerfile, target: aggregator }
    command: [ingest, "1"]
    volumes: ["hearth-aggregator-data:/data"]

  broker:
    <<: *service
    profiles: [aggregator]
    build: { context: .., dockerfile: deploy/Dockerfile, target: aggregator }
    entrypoint: [/usr/sbin/mosquitto, -c, /data/broker/mosquitto.conf]
    volumes: ["hearth-broker:/data/broker"]
    ulimits: { nofile: 500000 }

# Named in full, since the default would be after this folder, and another project may have a deploy/ too.
volumes:
  hearth-edge-settings: { name: hearth-edge-settings }
  hearth-edge-data: { name: hearth-edge-data }
  hearth-aggregator-data: { name: hearth-aggregator-data }
  hearth-broker: { name: hearth-broker }
