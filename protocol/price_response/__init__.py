"""How homes answer prices: the model that the aggregator trains, and that both it and the gateways run."""
