"""From offer to statement, with real gateways over MQTT."""
