"""Physical models of a home: pure NumPy, batched over homes, with no I/O."""
