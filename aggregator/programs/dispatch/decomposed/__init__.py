"""The split of a large fleet: an interior-point method in which homes share nothing but one price for each slot."""
