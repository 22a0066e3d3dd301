"""Bids for the tenders of a system operator, and that operator's own side."""
