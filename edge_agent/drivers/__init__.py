"""Ways to reach a home's devices."""
