"""Paid reductions: the messages, and the response model that both the aggregator and the gateways run."""
