"""The store's table of what steering has saved."""

import math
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
    """With wear and with what is left in store, at what one more kWh would have cost."""
    expected: float | None = None
    """Before any correction. None for a day on which a fleet's signal had a say."""
    peak_kw: float | None = None
    alone_peak_kw: float | None = None
    on_bill: float | None = None
    """The saving on what was bought less what was sold. It and the next two are None for a day of store 2."""
    wear: float | None = None
    """Of the batteries, beyond what it would have been."""
    stored: float | None = None
    """The worth of what the day has added to a battery, beyond what it would have."""

    def peak_alone_kw(self, metered_kw: float) -> float:
        """Of the whole day. A peak that was set while the home was not steered would have been set alone too."""
        return max(self.alone_peak_kw or 0.0, metered_kw if metered_kw > (self.peak_kw or 0) + 1e-6 else 0)


def saved_days(store: Store, first_day: int, end_day: float = math.inf) -> list[DaySaving]:
    query = "SELECT * FROM savings WHERE day >= ? AND day < ? ORDER BY day, part"
    return [DaySaving(*row) for row in store.database.execute(query, [first_day, end_day])]


def write_days(store: Store, rows: Sequence[DaySaving]) -> None:
    """Age is counted in days that have rows, so a wrong clock deletes no more than a right one."""
    with store.database.atomic():
        store.database.conn.executemany("REPLACE INTO savings VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)
        store.database.execute(
            """DELETE FROM savings
               WHERE day <= (SELECT day FROM savings GROUP BY day ORDER BY day DESC LIMIT 1 OFFSET ?)""",
            [KEPT_DAYS],
        )
