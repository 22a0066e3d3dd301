"""Many light gateways against a real aggregator and a real broker, in real time."""
