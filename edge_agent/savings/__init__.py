"""The bill, and the one saving: against what the home would have done with every device in its normal mode."""
