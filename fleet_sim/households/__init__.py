"""Simulated households that answer a price by themselves."""
