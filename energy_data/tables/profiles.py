"""A table that asks for something in the quarter-hours that its rows cover, and for nothing in the others."""

from datetime import tzinfo
from pathlib import Path

import numpy as np

from energy_data.file_hints import Hints
from energy_data.intervals import Intervals
from energy_data.tables.named import read_table
from energy_data.tables.rows import RowTimes
from hearth_runtime.errors import InputError
from hearth_runtime.slots import SLOT_HOURS, SLOT_SECONDS, Floats


def read_profile(
    path: Path, name: str, zone: tzinfo | None, hints: Hints, most_slots: int, low: float = -1e9
) -> tuple[int, Floats]:
    """The first slot, and the column's mean in each from there on. NaN where rows cover less than half of a slot."""
    table = read_table(path, ("time",), (name,), hints=hints)
    values = table[name].numbers(low)
    rows, starts, ends = RowTimes(table, zone).spans(values, uneven=False)
    if (slots := (ends[-1] - starts[0]) / SLOT_SECONDS) > most_slots:
        raise InputError(f"{path}: covers {slots * SLOT_HOURS:g} hours, and the limit is {most_slots * SLOT_HOURS:g}")
    first_slot, means = Intervals(starts, ends, values[rows]).slots()
    if not len(covered := np.flatnonzero(np.isfinite(means))):
        raise InputError(f"{path}: its rows cover less than half of any quarter-hour, so it asks for nothing")
    return first_slot + int(covered[0]), means[covered[0] : covered[-1] + 1]
