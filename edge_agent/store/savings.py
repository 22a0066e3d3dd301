"""The store's table of what steering has saved."""

from collections.abc import Sequence
from typing import NamedTuple

from edge_agent.store import Store

KEPT_DAYS = 731


class DaySaving(NamedTuple):
    day: int
    """Local days since 1970."""
    part: str
    hours: float
    bill: float
    saved: float
    expected: float | None = None
    """Before any correction. None for a day on which a fleet's signal had a say."""
    peak_kw: float | None = None
    alone_peak_kw: float | None = None


def saved_days(store: Store, first_day: int) -> list[DaySaving]:
    rows = store.database.execute("SELECT * FROM savings WHERE day >= ? ORDER BY day, part", [first_day])
    return [DaySaving(*row) for row in rows]


def write_days(store: Store, rows: Sequence[DaySaving]) -> None:
    """Age is counted in days that have rows, so a wrong clock deletes no more than a right one."""
    with store.database.atomic():
        store.database.conn.executemany("REPLACE INTO savings VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)
        store.database.execute(
            """DELETE FROM savings
               WHERE day <= (SELECT day FROM savings GROUP BY day ORDER BY day DESC LIMIT 1 OFFSET ?)""",
            [KEPT_DAYS],
        )
