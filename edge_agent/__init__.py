"""The gateway: reads one home, plans its devices, and answers the aggregator."""
