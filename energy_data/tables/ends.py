"""Turns a column of end times into instants, each after its row's start."""

from dataclasses import replace
from datetime import tzinfo

import numpy as np

from energy_data.file_hints import DateOrder
from energy_data.tables.clock import WallTimes, readings, refuse_skipped, wall_times
from energy_data.tables.column import TEXT, Column
from energy_data.tables.spellings import DAY_SECONDS, split_stamp
from hearth_runtime.slots import Floats

_HOUR = 3600


def end_seconds(
    end: Column, rows: np.ndarray, wall: WallTimes, starts: Floats, order: DateOrder, zone: tzinfo | None
) -> Floats:
    """Of these rows. `wall` and `starts` are the start times of all, as written and as instants."""
    end, starts = end.only(rows), starts[rows]
    date, clock = split_stamp(end.cells[0])
    if date or ":" not in end.cells[0]:
        end_wall = wall_times(end, order)[0]
        # A workbook writes a time of day beside every date.
        are_days = not (end_wall.clocks.any() or wall.clocks.any() or (clock and end.source.delimiter))
        if are_days and _ends_on_last_day(wall.midnights[rows], end_wall):
            end_wall = replace(end_wall, clocks=end_wall.clocks + DAY_SECONDS)
    else:
        end_wall = wall_times(replace(end, cells=np.strings.add(np.array("1970-01-01 ", TEXT), end.cells)))[0]
        # 02:45 to 02:00 is autumn's change, and 23:45 to 00:00 is the next day.
        behind = wall.clocks[rows] - end_wall.clocks
        next_day = (behind >= _HOUR) | ((behind == 0) & (end_wall.clocks == 0))
        offsets = np.where(np.isnan(end_wall.offsets), wall.offsets[rows] if zone is None else np.nan, end_wall.offsets)
        end_wall = WallTimes(end, wall.midnights[rows] + DAY_SECONDS * next_day, end_wall.clocks, offsets)
    # An end may be written as the interval's last minute or second.
    for short in 1, 60:
        if ((end_wall.seconds + short) % 300 == 0).all() and (starts % 300 == 0).all():
            end_wall = replace(end_wall, clocks=end_wall.clocks + short)
    early, late = readings(end_wall, zone, are_ends=True)
    ends = np.where(early > starts, early, late)
    refuse_skipped(end, np.isnan(ends), zone)
    for row in np.flatnonzero(ends <= starts)[:1].tolist():
        raise end.fault(row, f"the row ends at {end.cells[row]!r}, which is not after its start")
    return ends


def _ends_on_last_day(start_days: Floats, ends: WallTimes) -> bool:
    """As in 1 January to 31 January, then 1 February."""
    days = ends.midnights
    return bool(
        (days == start_days).any() or np.isin(days + DAY_SECONDS, start_days).sum() > np.isin(days, start_days).sum()
    )
