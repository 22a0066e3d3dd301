"""`hearth-edge init`: from a few answers to a home's settings."""
