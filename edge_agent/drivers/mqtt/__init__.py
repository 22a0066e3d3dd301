"""Devices on the home's own MQTT broker."""
