"""A simulated fleet: real gateways and the real aggregator, over a real broker, on a virtual clock."""

import hearth_runtime  # noqa: F401  Sets the threads of OpenBLAS before anything imports NumPy.
