"""The commands of load control."""
