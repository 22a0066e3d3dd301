"""Programmes, one folder each, and what they stand on. base.py is the interface, and registry.py lists them."""
