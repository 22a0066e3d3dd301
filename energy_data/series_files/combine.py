"""Adds up series that need not share their rows."""

from collections.abc import Sequence

import numpy as np

from energy_data.intervals import Intervals
from hearth_runtime.slots import Floats


def values_at(series: Intervals, times: Floats) -> Floats:
    """NaN in a gap."""
    if not len(series):
        return np.full(len(times), np.nan)
    row = np.maximum(series.starts.searchsorted(times, "right") - 1, 0)
    return np.where((series.starts[row] <= times) & (times < series.ends[row]), series.values[row], np.nan)


def net_of(imports: Sequence[Intervals], exports: Sequence[Intervals]) -> Intervals:
    """Meters leave blank the tariff or the direction that does not apply, so one known part makes a row."""
    if len(imports) == 1 and not exports:
        return imports[0]
    edges = np.unique(
        np.concatenate([[], *(edge for part in (*imports, *exports) for edge in (part.starts, part.ends))])
    )
    starts, ends = edges[:-1], edges[1:]
    total, known = np.zeros(len(starts)), np.zeros(len(starts), bool)
    for sign, parts in (1, imports), (-1, exports):
        for part in parts:
            values = values_at(part, starts)
            # No export says nothing of the import.
            known |= np.isfinite(values) & ((sign > 0) | (values != 0) | (not imports))
            total += np.nan_to_num(values if sign > 0 else -np.abs(values))
    return Intervals(starts[known], ends[known], total[known])
