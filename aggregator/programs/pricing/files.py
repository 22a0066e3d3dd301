"""Reads meter histories and market files, and brings their rows to the steps of a model."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo
from pathlib import Path

import numpy as np

from aggregator.settlement.files import POWERS_KW, TEMPERATURES_C, home_names
from energy_data.file_hints import Hints
from energy_data.tables import RowTimes, read_table, timed_values, with_energy
from hearth_runtime.errors import InputError
from hearth_runtime.slots import SLOT_SECONDS, Floats
from protocol.price_response.metered import Metered

MOST_STEPS, MOST_READINGS = 96, 10**8
PRICES = -1e6, 1e6
_LONGEST_ROW_SECONDS = 3600


@dataclass(frozen=True)
class MarketFile:
    edges: Floats
    columns: dict[str, Floats]
    zone: tzinfo

    def in_steps(self, path: Path, step_minutes: int) -> "MarketFile":
        """Whole steps from the first row on, each with the mean of its rows."""
        steps = math.ceil((self.edges[-1] - self.edges[0]) / 60 / step_minutes - 1e-6)
        if steps > MOST_STEPS:
            raise InputError(f"{path}: covers {steps} steps of {step_minutes} minutes, and the limit is {MOST_STEPS}")
        edges = self.edges[0] + 60.0 * step_minutes * np.arange(steps + 1)
        means = {key: _means(edges, self.edges[:-1], self.edges[1:], v, 0) for key, v in self.columns.items()}
        return replace(self, edges=edges, columns=means)

    def time_texts(self) -> list[str]:
        return [datetime.fromtimestamp(round(edge), self.zone).isoformat() for edge in self.edges[:-1]]


@dataclass(frozen=True)
class _HomeRows:
    starts: Floats
    ends: Floats
    values: Floats
    """By row: price, outdoors and load."""


def read_market(path: Path, zone: tzinfo | None, hints: Hints, with_weather: bool) -> MarketFile:
    weather = [("outdoor_c",)] if with_weather else []
    table = read_table(path, ("time",), ("wholesale_price", "price"), *weather, hints=hints)
    if not len(table["time"].cells):
        raise InputError(f"{path}: has no rows")
    table["wholesale_price"] = table.get("wholesale_price") or table["price"]
    ranges = {"wholesale_price": PRICES} | ({"outdoor_c": TEMPERATURES_C} if with_weather else {})
    edges, columns = timed_values(table, ranges, zone, alone=_LONGEST_ROW_SECONDS)
    return MarketFile(edges, columns, zone or table["time"].own_offset())


class HistoryFile:
    def __init__(self, path: Path, zone: tzinfo | None, hints: Hints) -> None:
        table = read_table(path, ("home",), ("time",), ("price",), ("outdoor_c",), with_energy("load_kw"), hints=hints)
        self._path, is_energy = path, "load_kw" not in table
        self.homes, rows_by_home = home_names(table["home"])
        self._rows: list[_HomeRows] = []
        if not self.homes:
            return
        columns = table["price"], table["outdoor_c"], table["load_kwh" if is_energy else "load_kw"]
        ranges = PRICES, TEMPERATURES_C, POWERS_KW
        values = np.stack([each.numbers(*limits, gaps=True) for each, limits in zip(columns, ranges, strict=True)], 1)
        times = RowTimes(table, zone, table["home"])
        for own in rows_by_home:
            rows, starts, ends = times.spans(values, own, _LONGEST_ROW_SECONDS, _LONGEST_ROW_SECONDS)
            if len(rows) > 2 and np.diff(starts).min() > 1.2 * _LONGEST_ROW_SECONDS and len(self.homes) == 1:
                cause = "the rows are over an hour apart, which cannot show an answer to a price"
                raise times.column.fault(rows[1], cause)
            if is_energy:
                values[rows, 2] *= 3600 / (ends - starts)
            self._rows.append(_HomeRows(starts, ends, values[rows]))

    @property
    def natural_step_minutes(self) -> int:
        """An hour, unless prices change within one."""
        moves = [rows.starts[1:][np.abs(np.diff(rows.values[:, 0])) > 0] for rows in self._rows]
        slots = np.round(np.concatenate([np.zeros(0), *moves]) / SLOT_SECONDS).astype(np.int64)
        return next(15 * n for n in (4, 2, 1) if not len(slots) or np.bincount(slots % n).max() > 0.95 * len(slots))

    def whole(self, step_minutes: int) -> Metered:
        if not self._rows:
            return self.between(0.0, 0, step_minutes)
        step, starts = 60 * step_minutes, np.concatenate([rows.starts for rows in self._rows])
        # Hourly rows begin at half past in some zones.
        slots = np.round(starts / SLOT_SECONDS).astype(np.int64) % (step // SLOT_SECONDS)
        counts = np.bincount(slots)
        phase = SLOT_SECONDS * int(counts.argmax()) * (counts.max() > 0.9 * len(slots))
        start = (starts.min() - phase) // step * step + phase
        return self.between(start, math.ceil((max(rows.ends[-1] for rows in self._rows) - start) / step), step_minutes)

    def between(self, start: float, steps: int, step_minutes: int) -> Metered:
        """A step of which less than half has a value is a gap."""
        if steps * len(self.homes) > MOST_READINGS:
            first = datetime.fromtimestamp(start, UTC).date()
            raise InputError(f"{self._path}: has over {MOST_READINGS:,} steps of all homes since {first}. Remove some")
        edges, series = start + 60.0 * step_minutes * np.arange(steps + 1), np.empty((3, len(self.homes), steps))
        for home, rows in enumerate(self._rows):
            series[:, home] = [_means(edges, rows.starts, rows.ends, values, 0.5) for values in rows.values.T]
        return Metered(self.homes, start, step_minutes, *series)


def _means(edges: Floats, starts: Floats, ends: Floats, values: Floats, least_share: float) -> Floats:
    knots, seconds = np.column_stack([starts, ends]).ravel(), np.where(np.isfinite(values), ends - starts, 0)

    def between_edges(amounts: Floats) -> Floats:
        return np.asarray(np.diff(np.interp(edges, knots, np.repeat(np.append(0, amounts.cumsum()), 2)[1:-1])))

    known = between_edges(seconds)
    is_enough = known >= np.maximum(least_share * np.diff(edges), 1)
    means = between_edges(np.nan_to_num(values) * seconds) / np.maximum(known, 1)
    return np.asarray(np.where(is_enough, means, np.nan).round(7))
