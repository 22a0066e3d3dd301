"""The commands of dynamic prices."""
