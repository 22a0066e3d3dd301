"""Prices and weather from the internet, for the gateway and the aggregator."""
