"""Describes devices to the aggregator by learned models, and screens the profiles that come back."""
