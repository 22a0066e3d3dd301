"""Each paper's method beside the default and a naive rule, on the same homes."""
