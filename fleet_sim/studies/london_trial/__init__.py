"""The price-response model on real homes: the Low Carbon London trial of 2013."""
