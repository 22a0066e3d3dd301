"""The store's table of what each of a fleet's events has earned the home. A statement has only the newest."""

from collections.abc import Sequence
from typing import NamedTuple

from edge_agent.store import Store
from protocol.messages.statement import CORRECTION, Entry

KEPT_EVENTS = 10_000


class Payment(NamedTuple):
    start: int
    """With the programme and the event, it is the key: another aggregator numbers its events from 1 again."""
    programme: str
    event: str
    end: int
    kind: str
    delivered_kwh: float | None
    payment: float
    note: str


def payments_between(store: Store, start: float, end: float) -> list[Payment]:
    query = "SELECT * FROM payments WHERE start >= ? AND start < ? ORDER BY start, programme, event"
    return [Payment(*row) for row in store.database.execute(query, [start, end])]


def write_payments(store: Store, entries: Sequence[Entry]) -> None:
    """Call it within a transaction. An event's last entry takes the place of its earlier ones."""
    rows = [
        Payment(
            int(each.start.timestamp()), each.programme, each.event, int(each.end.timestamp()), each.kind,
            each.delivered_kwh, float(each.amount if each.programme == CORRECTION else each.payment), each.note,
        )
        for each in entries
    ]  # fmt: skip
    latest, sql = {(row.programme, row.event): row for row in rows}.values(), store.database.conn
    # Each statement repeats nearly all of the one before it, and writing that again would wear the flash.
    held = set(payments_between(store, min(row.start for row in rows), max(row.start for row in rows) + 1))
    replaced = {row[:3] for row in rows} - {row[:3] for row in latest}
    sql.executemany("DELETE FROM payments WHERE start = ? AND programme = ? AND event = ?", replaced)
    sql.executemany("REPLACE INTO payments VALUES (?, ?, ?, ?, ?, ?, ?, ?)", [row for row in latest if row not in held])
    sql.execute(
        "DELETE FROM payments WHERE rowid IN (SELECT rowid FROM payments ORDER BY start DESC LIMIT -1 OFFSET ?)",
        [KEPT_EVENTS],
    )
