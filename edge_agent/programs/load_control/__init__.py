"""A home's part in load control: it reports its on/off units, and switches them as far as comfort allows."""
