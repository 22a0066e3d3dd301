"""How messages travel: topics, encoding, seals, and the MQTT connection."""
