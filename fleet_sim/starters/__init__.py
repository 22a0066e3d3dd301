"""Trains the models that ship in the package. `make starter-models` runs it."""

# Far from the seeds that people type, so that no demo or study runs on what the models were trained on.
SEED = 987_654_321
