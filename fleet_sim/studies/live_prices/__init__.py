"""Real gateways and the real aggregator over MQTT: a week of trial prices, then days of learned ones."""
