"""The store's table of what each day has cost."""

from collections.abc import Sequence
from typing import NamedTuple

from edge_agent.store import Store
from edge_agent.store.savings import KEPT_DAYS


class DayBill(NamedTuple):
    day: int
    """Local days since 1970."""
    hours: float = 0.0
    """Those that have a reading and a price. Only they are in what was bought and sold."""
    unpriced_hours: float = 0.0
    bought_kwh: float = 0.0
    bought: float = 0.0
    sold_kwh: float = 0.0
    sold: float = 0.0
    surcharge: float = 0.0
    surcharge_saved: float = 0.0
    peak_charge: float = 0.0
    """What the day has added to its month's charge."""
    peak_charge_saved: float = 0.0


def billed_days(store: Store, days: range) -> list[DayBill]:
    query = "SELECT * FROM bills WHERE day >= ? AND day < ? ORDER BY day"
    return [DayBill(*row) for row in store.database.execute(query, [days.start, days.stop])]


def first_recorded_day(store: Store) -> int | None:
    query = "SELECT min(day) FROM (SELECT min(day) AS day FROM bills UNION SELECT min(day) FROM savings)"
    first: int | None = store.database.execute(query).fetchone()[0]
    return first


def first_read_slot(store: Store) -> int | None:
    first: int | None = store.database.execute("SELECT min(slot) FROM slots").fetchone()[0]
    return first


def days_of_unbilled_months(store: Store) -> list[int]:
    """One day of each month of which store 2 has left savings, and which has no bill yet. The oldest is first."""
    month = "strftime('%Y-%m', day * 86400, 'unixepoch')"
    query = f"""SELECT min(day) FROM savings WHERE on_bill IS NULL AND part = ''
                GROUP BY {month} HAVING {month} NOT IN (SELECT {month} FROM bills) ORDER BY 1"""
    return [day for (day,) in store.database.execute(query)]


def write_bills(store: Store, rows: Sequence[DayBill]) -> None:
    """Age is counted in rows, so a wrong clock deletes no more than a right one."""
    with store.database.atomic():
        store.database.conn.executemany(f"REPLACE INTO bills VALUES ({', '.join('?' for _ in DayBill._fields)})", rows)
        store.database.execute(
            "DELETE FROM bills WHERE day <= (SELECT day FROM bills ORDER BY day DESC LIMIT 1 OFFSET ?)", [KEPT_DAYS]
        )
