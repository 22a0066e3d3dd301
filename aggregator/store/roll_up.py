"""Merges old readings into one for each unbroken run within a quarter-hour. Energy and coverage stay as they were."""

import math
from collections.abc import Iterable

from aggregator.store.readings import HomeRow, Readings
from aggregator.store.sql import Sql
from hearth_runtime.slots import SLOT_SECONDS

_DAY = 86400


def roll_up(sql: Sql, home: str, before: int, look_back_days: int) -> int | None:
    """A day of them at most, in the caller's transaction. Returns how many it read, or None when none is left."""
    sql.lock_ingest()
    reach = _DAY * (look_back_days + 2)
    first, waiting = sql.execute(
        """SELECT (SELECT min(start) FROM readings
                   WHERE home = ?1 AND start >= (SELECT rolled_up_until FROM homes WHERE name = ?1)),
               (SELECT min(start) FROM claims WHERE home = ?1 AND is_stale = 1)""",
        [home],
    ).fetchone()
    if first is None:
        return None
    until = int(min(before, first + _DAY, math.inf if waiting is None else waiting - reach))
    if (until := until // SLOT_SECONDS * SLOT_SECONDS) <= first:
        return None
    which, values = "FROM readings WHERE home = ? AND start >= ? AND start < ?", (home, first, until)
    rows = sql.execute(f"SELECT * {which} ORDER BY start", values).fetchall()
    if len(fewer := merged(rows)) < len(rows):
        sql.execute(f"DELETE {which}", values)
        Readings(sql).insert(fewer)
        # An event and its baseline can cut through a quarter-hour, so settling it again could find other figures.
        # A claim for a whole day, which is named by its date, cannot.
        sql.execute(
            """UPDATE claims SET is_stale = 2 WHERE home = ? AND "end" > ? AND start < ? AND is_stale = 0
                   AND event NOT LIKE '%-%' AND delivered_kwh IS NOT NULL""",
            (home, first, until + reach),
        )
    sql.execute("UPDATE homes SET rolled_up_until = ? WHERE name = ?", (until, home))
    return len(rows)


def merged(rows: Iterable[HomeRow]) -> list[HomeRow]:
    """A run also ends where the household's load begins or ceases to be known."""
    runs: list[list[HomeRow]] = []
    for row in rows:
        if (
            runs
            and (last := runs[-1][-1])[2] == row[1]
            and row[1] % SLOT_SECONDS
            and (last[4] is None) == (row[4] is None)
        ):
            runs[-1].append(row)
        else:
            runs.append([row])
    return [run[0] if len(run) == 1 else _as_one(run) for run in runs]


def _as_one(run: list[HomeRow]) -> HomeRow:
    homes, starts, ends, grid_kw, load_kw = zip(*run, strict=True)

    def mean(powers: tuple[float, ...]) -> float:
        energy = math.fsum(kw * (end - start) for kw, start, end in zip(powers, starts, ends, strict=True))
        return energy / int(ends[-1] - starts[0])

    return homes[0], starts[0], ends[-1], mean(grid_kw), None if load_kw[0] is None else mean(load_kw)
