"""`hearth-sim assess`: what gateways and an aggregator would have done for members' own measured homes."""
