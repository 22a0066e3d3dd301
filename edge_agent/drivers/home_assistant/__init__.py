"""Entities of a Home Assistant, through its REST API."""
