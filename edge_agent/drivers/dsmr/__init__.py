"""A smart meter's P1 port."""
