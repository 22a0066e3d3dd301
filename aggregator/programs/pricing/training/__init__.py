"""Learns how homes answer prices."""
