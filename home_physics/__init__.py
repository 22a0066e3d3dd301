"""Physical models of a home: pure NumPy, batched over homes, with no I/O."""

import numpy as np
from numpy.typing import NDArray

Values = float | NDArray[np.float64]
"""One number, or an array with one for each home."""
