"""Buys a reduction at least cost, by a rate and a slope."""
