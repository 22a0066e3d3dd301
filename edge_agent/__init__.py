"""The gateway: reads one home, plans its devices, and answers the aggregator."""

import hearth_runtime  # noqa: F401  Sets the threads of OpenBLAS before anything imports NumPy.
