"""Whatever enters or leaves a process: messages, the MQTT link, model bundles, files and databases."""
