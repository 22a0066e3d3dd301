"""Prices and PV forecasts from the entities and the actions of Home Assistant."""
