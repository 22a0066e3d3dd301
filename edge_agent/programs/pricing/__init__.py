"""A home that buys at its aggregator's prices."""
