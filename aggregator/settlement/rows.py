"""A series from rows that may have gaps."""

import math
from bisect import bisect_right

import numpy as np

from aggregator.span import Span
from hearth_runtime.slots import Floats


class Rows:
    """A `Series`. The rows are in order and do not overlap."""

    def __init__(self, starts: Floats, ends: Floats, values: Floats, least_share: float) -> None:
        known = np.isfinite(values)
        starts, seconds, values = starts[known], (ends - starts)[known], values[known]
        self._starts, self._seconds, self._values, self._least_share = starts.tolist(), seconds, values, least_share
        self._sums = np.vstack([np.zeros(2), np.column_stack([seconds, seconds * values]).cumsum(axis=0)])

    def __call__(self, span: Span) -> float:
        seconds, amount = self._until(span.end) - self._until(span.start)
        return (
            float(amount / seconds) if seconds >= self._least_share * (span.end - span.start) - 1e-3 > 0 else math.nan
        )

    def _until(self, epoch: float) -> Floats:
        if (row := bisect_right(self._starts, epoch) - 1) < 0:
            return np.zeros(2)
        seconds = min(epoch - self._starts[row], self._seconds[row])
        return np.asarray(self._sums[row] + (seconds, seconds * self._values[row]))
