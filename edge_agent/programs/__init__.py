"""The home's side of each programme, and the uplink that carries their messages."""
