"""The forecast by which an operator buys tomorrow's energy."""
