"""Real gateways and the real aggregator on a virtual clock, in a scenario's world."""
