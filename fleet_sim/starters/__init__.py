"""Trains the models that ship in the package. `make starter-models` runs it."""
