"""Processes that store and confirm a share of the readings, beside the aggregator."""
