"""Reads past and coming events. A row is one home in one event, which lasts until its `end`, or else an hour."""

from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path

import numpy as np

from aggregator.settlement.files import POWERS_KW, TEMPERATURES_C, home_names
from energy_data.file_hints import Hints
from energy_data.tables import RowTimes, read_table
from hearth_runtime.errors import InputError
from protocol.incentives.events import Events

_RATES = 0, 1e6
_MOST_HOME_EVENTS = 10**7
_COMING = {"outdoor_c": TEMPERATURES_C, "baseline_kw": POWERS_KW}
_PAST = _COMING | {"rate": _RATES, "slope": _RATES, "reduction_kw": POWERS_KW}
_MAY_BE_EMPTY = "outdoor_c", "reduction_kw"


@dataclass(frozen=True)
class EventsFile:
    homes: tuple[str, ...]
    events: Events
    zone: tzinfo

    def of_homes(self, homes: tuple[str, ...]) -> Events:
        """With only gaps for a home that it lacks."""
        rows = {home: row for row, home in enumerate(self.homes)}
        table = np.pad(self.events.table, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        return Events(*table[:, [rows.get(home, -1) for home in homes]])


def read_events(path: Path, zone: tzinfo | None, hints: Hints, is_past: bool) -> EventsFile:
    ranges = _PAST if is_past else _COMING
    table = read_table(path, *((name,) for name in ("home", "time", *ranges)), hints=hints)
    homes, rows_by_home = home_names(table["home"])
    if not homes:
        raise InputError(f"{path}: has no rows")
    # Every home gets as many columns as the one with the most rows.
    if len(homes) * (most := max(map(len, rows_by_home))) > _MOST_HOME_EVENTS:
        raise InputError(
            f"{path}: {len(homes):,} homes times {most:,} events is over {_MOST_HOME_EVENTS:,}. Remove some"
        )
    times, values = RowTimes(table, zone, table["home"]), np.full((len(table["home"].cells), 2 + len(_PAST)), np.nan)
    values[:, 0] = times.seconds - 3600 * times.are_ends
    values[:, 1] = np.nan_to_num((times.stated_ends - times.seconds) / 3600, nan=1)
    for row in np.flatnonzero(values[:, 1] > 24)[:1].tolist():
        raise table["end"].fault(row, "must be after the start by at most 24 hours")
    if not is_past:
        _, first, event = np.unique(values[:, 0], return_index=True, return_inverse=True)
        for row in np.flatnonzero(values[:, 1] != values[first[event], 1])[:1].tolist():
            raise table["end"].fault(row, f"line {times.column.lines[first[event[row]]]} gives this event another end")
    for at, (name, (low, high)) in enumerate(ranges.items(), start=2):
        values[:, at] = table[name].numbers(low, high, gaps=name in _MAY_BE_EMPTY)
    ordered = [values[times.ordered(values, rows)] for rows in rows_by_home]
    return EventsFile(homes, Events.of_rows(ordered), zone or times.column.own_offset())
