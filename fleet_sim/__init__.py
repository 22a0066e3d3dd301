"""A simulated fleet: real gateways and the real aggregator, over a real broker, on a virtual clock."""

import protocol  # noqa: F401 - It limits the threads of OpenBLAS, so it must come before NumPy.
