"""Nakabi and Toivanen's case: prices for 30 fuzzy homes that are known only from their meters."""
