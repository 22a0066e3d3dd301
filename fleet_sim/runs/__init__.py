"""`hearth-sim run` and `demo`: a scenario's three cases, their figures and their report."""
