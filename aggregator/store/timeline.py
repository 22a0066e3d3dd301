"""The whole fleet, quarter-hour by quarter-hour: what it drew, what it would have drawn, and what was asked."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from aggregator.store.sql import Schema, Tables, upsert
from hearth_runtime.slots import SLOT_SECONDS, Floats


def add_up_again(database: Schema) -> None:
    database.execute("UPDATE fleet_slots SET kw_seconds = 0, seconds = 0")
    database.execute(
        f"""INSERT INTO fleet_slots (slot, kw_seconds, seconds)
            SELECT start / {SLOT_SECONDS}, sum(grid_kw * ("end" - start)), sum("end" - start)
            FROM readings WHERE true GROUP BY 1
            ON CONFLICT (slot) DO UPDATE SET kw_seconds = excluded.kw_seconds, seconds = excluded.seconds"""
    )


@dataclass(frozen=True)
class Past:
    """One value for each slot, and NaN where it is not known."""

    metered_kwh: Floats
    """Of the readings that have come."""
    coverage: Floats
    """The share of the homes' time that those cover."""
    power_kw: Floats
    """With the rest taken to be like them."""
    baseline_kw: Floats
    """The sum of the homes' own plans as the slot began."""
    min_kw: Floats
    max_kw: Floats


class Timeline(Tables):
    def add_readings(self, readings: Iterable[tuple[int, int, float]]) -> None:
        """Each new one's start, end and grid power."""
        sums: defaultdict[int, list[float]] = defaultdict(lambda: [0.0, 0])
        for start, end, grid_kw in readings:
            slot = sums[start // SLOT_SECONDS]
            slot[0] += grid_kw * (end - start)
            slot[1] += end - start
        self._sql.executemany(
            """INSERT INTO fleet_slots (slot, kw_seconds, seconds) VALUES (?, ?, ?) ON CONFLICT (slot) DO UPDATE SET
               kw_seconds = fleet_slots.kw_seconds + excluded.kw_seconds,
               seconds = fleet_slots.seconds + excluded.seconds""",
            [(slot, *totals) for slot, totals in sorted(sums.items())],
        )

    def note(self, slot: int, homes: int, baseline_kw: float, min_kw: float, max_kw: float) -> None:
        self._sql.lock_ingest()
        bounds = (kw if np.isfinite(kw) else None for kw in (min_kw, max_kw))
        query = upsert("fleet_slots", "slot", "homes, baseline_kw, min_kw, max_kw")
        self._sql.execute(query, (slot, homes, baseline_kw, *bounds))

    def read(self, first_slot: int, count: int) -> Past:
        table = np.full((count, 6), np.nan)
        query = "SELECT * FROM fleet_slots WHERE slot >= ? AND slot < ?"
        rows = np.array(self._sql.execute(query, (first_slot, first_slot + count)).fetchall(), float).reshape(-1, 7)
        table[rows[:, 0].astype(np.intp) - first_slot] = rows[:, 1:]
        kw_seconds, seconds, homes, baseline_kw, min_kw, max_kw = table.T
        seconds = np.where(seconds > 0, seconds, np.nan)
        homes = np.fmax(homes, np.ceil(seconds / SLOT_SECONDS))
        metered_kwh, coverage = kw_seconds / 3600 + 0 * seconds, seconds / SLOT_SECONDS / homes
        return Past(metered_kwh, coverage, kw_seconds / seconds * homes, baseline_kw, min_kw, max_kw)
