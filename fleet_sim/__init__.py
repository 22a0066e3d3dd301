"""A simulated fleet: real gateways and the real aggregator, over a real broker, on a virtual clock."""
