# The Supervisor builds an app from the folder of its config.yaml alone, and the source lies at the repository's root.
# So config.yaml, Dockerfile and DOCS.md there are links to this folder. No other file may be named config.yaml.
name: Hearthgrid
version: "0.1.0"
slug: hearthgrid
description: Runs the home's battery, car, heating and hot water when power is cheap, at the same comfort
arch: [aarch64, amd64]

# Stopped before Home Assistant and the broker are, so devices can still be released through them.
startup: application
# Docker's own init passes the signal to run.sh, whose waits fit in this time.
init: true
timeout: 240
watchdog: http://[HOST]:[PORT:8099]/health

ingress: true
ingress_port: 8099
panel_admin: false
panel_icon: mdi:home-lightning-bolt

homeassistant_api: true
services: ["mqtt:want"]
# For a meter on a serial port.
uart: true
map:
  - type: app_config
    read_only: false

# A cold backup would release every device, and leave the fuse unguarded, each night.
backup: hot
backup_pre: hearth-edge before-backup
backup_post: hearth-edge after-backup
backup_exclude:
  # Which devices are held is true only at that moment. Restored, it would put old settings back on them.
  - steering.json
  - backup-under-way
  # What can vanish while the backup reads the folder: the drafts of replaced files, and SQLite's index of its log.
  - ".*.????????"
  - gateway.db-shm
  - socket
