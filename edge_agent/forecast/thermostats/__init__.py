"""Learns from a home's own record how its rooms and tanks answer their thermostats."""
