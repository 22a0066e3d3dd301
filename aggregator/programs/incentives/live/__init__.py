"""Incentives in the running service."""
