"""Pricing in the running aggregator."""
