"""The aggregator: makes many homes one resource."""
