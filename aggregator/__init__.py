"""The aggregator: makes many homes one resource."""

import hearth_runtime  # noqa: F401  Sets the threads of OpenBLAS before anything imports NumPy.
