"""Learns how homes answer incentives."""
