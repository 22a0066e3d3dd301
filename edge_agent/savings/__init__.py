"""The one saving: the bill, against what the home would have done with every device in its normal mode."""
