"""The fleet's load forecast."""
