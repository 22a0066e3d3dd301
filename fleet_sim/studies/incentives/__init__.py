"""Offers by each method, beside the flat rate and the full-information optimum."""
