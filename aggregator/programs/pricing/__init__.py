"""Dynamic prices: one series for the fleet, or a price for each customer."""
