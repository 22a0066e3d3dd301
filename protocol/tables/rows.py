"""Puts rows in the order of time, and says how long each lasts."""

import math
from collections.abc import Mapping
from datetime import tzinfo

import numpy as np

from protocol.slots import SLOT_SECONDS, Floats
from protocol.tables.column import Column

_HOUR, _DAY = 3600, 86400


def in_order(times: Column, seconds: Floats, values: Floats) -> np.ndarray:
    """The numbers of the rows, by time and without repeats. Values may have columns."""
    order = np.argsort(seconds, kind="stable")
    repeats = np.flatnonzero(np.diff(seconds[order]) == 0) + 1
    later, earlier = values[order[repeats]], values[order[repeats - 1]]
    differs = (later != earlier) & ~(np.isnan(later) & np.isnan(earlier))
    for at in repeats[differs.any(axis=1) if differs.ndim > 1 else differs][:1]:
        raise times.fault(order[at], f"line {times.lines[order[at - 1]]} has the same time and another value")
    order = np.delete(order, repeats)
    for at in np.flatnonzero(np.diff(seconds[order]) > 400 * _DAY)[:1]:
        raise times.fault(order[at + 1], "more than a year after the time before it")
    return order


def rows_in_order(times: Column, values: Floats, zone: tzinfo | None) -> tuple[Floats, Floats]:
    """The rows' edges in epoch seconds, and their values, by time and without repeats. Values may have columns.

    A row lasts until the next row's time, and the last as long as the one before it (alone, one slot). Under a
    heading such as "End", a row lasts from the time before it.
    """
    seconds = times.epoch_seconds(zone)
    order = in_order(times, seconds, values)
    seconds = seconds[order]
    steps = np.diff(seconds) if len(seconds) > 1 else [SLOT_SECONDS]
    if times.heading.marks_end:
        return np.append(seconds[0] - steps[0], seconds), values[order]
    return np.append(seconds, seconds[-1] + steps[-1]), values[order]


def with_energy(name: str) -> tuple[str, ...]:
    """The columns that `timed_values` takes for this one."""
    return (name, f"{name}h") if name.endswith("_kw") else (name,)


def timed_values(
    table: Mapping[str, Column], ranges: Mapping[str, tuple[float, float]], zone: tzinfo | None, gaps: bool = False
) -> tuple[Floats, dict[str, Floats]]:
    """`rows_in_order` for those columns of `ranges` that the table has. `x_kwh` serves for `x_kw`, as mean power."""
    columns = {name: table[name].numbers(*limits, gaps) for name, limits in ranges.items() if name in table}
    energies = [name for name in ranges if name not in table and name.endswith("_kw") and f"{name}h" in table]
    columns |= {name: table[f"{name}h"].numbers(*ranges[name], gaps) for name in energies}
    edges, values = rows_in_order(table["time"], np.stack(list(columns.values()), axis=1), zone)
    columns = dict(zip(columns, np.ascontiguousarray(values.T), strict=True))
    if energies:
        are_ends = table["time"].heading.marks_end
        hours = (row_lengths(-edges[:0:-1])[::-1] if are_ends else row_lengths(edges[:-1])) / _HOUR
        columns |= {name: columns[name] / hours for name in energies}
    return edges, columns


def row_lengths(starts: Floats) -> Floats:
    """A row lasts until the next, unless rows are missing there: then it lasts as long as the rows before it."""
    if len(steps := np.diff(starts)) == 0:
        return np.full(len(starts), float(SLOT_SECONDS))
    # The tolerance takes in a logger's jitter, days of 23 hours and months of 28 days.
    alike = np.abs(np.diff(steps)) <= 0.12 * np.minimum(steps[1:], steps[:-1])
    run = np.cumsum(np.append(True, ~alike))
    repeats = np.bincount(run)[run]
    steady = repeats >= np.where(steps <= _HOUR, 2, 3)
    if steady.mean() < 0.5:
        return np.append(steps, steps[-1])
    last_steady = np.maximum.accumulate(np.where(steady, np.arange(len(steps)), steady.argmax()))
    usual = steps[last_steady]
    # Rows that are hours apart are a tariff's periods, which differ in length.
    is_gap = (steps > 1.5 * usual) & ((usual <= 1.12 * _HOUR) | (usual >= 23 * _HOUR))
    is_gap[0] &= steps[0] != _HOUR or starts[0] % _HOUR != 0
    lengths = np.where(is_gap, usual, steps)
    return np.append(lengths, lengths[-1])


def means_between(new_edges: Floats, edges: Floats, values: Floats) -> Floats:
    integral = np.interp(new_edges, edges, np.append(0, np.cumsum(values * np.diff(edges))))
    return np.asarray(np.diff(integral) / np.diff(new_edges)).round(8)


def slots_of_rows(edges: Floats, values: Floats) -> tuple[int, Floats]:
    """The first slot, and the mean in each slot from there on."""
    first_slot, end_slot = int(edges[0] // SLOT_SECONDS), math.ceil(edges[-1] / SLOT_SECONDS)
    slot_edges = np.clip(np.arange(first_slot, end_slot + 1) * SLOT_SECONDS, edges[0], edges[-1])
    return first_slot, means_between(slot_edges, edges, values)


def slot_means(times: Column, values: Floats, zone: tzinfo | None) -> tuple[int, Floats]:
    return slots_of_rows(*rows_in_order(times, values, zone))
