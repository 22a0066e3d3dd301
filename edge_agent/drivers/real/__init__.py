"""A real home: what all drivers share, from a stale reading to the main fuse."""
