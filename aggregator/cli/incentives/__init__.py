"""The commands of the incentive programme."""
