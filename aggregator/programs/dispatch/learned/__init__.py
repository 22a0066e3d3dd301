"""Dispatch of devices that are known only by a bundle and a state."""
