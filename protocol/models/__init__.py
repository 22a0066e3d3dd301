"""Learned models that both sides run, and the bundles in which they travel."""
