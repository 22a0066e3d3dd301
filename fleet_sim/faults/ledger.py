"""What must hold of the ledger, read from the store's file."""

from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from fleet_sim.faults.stored import select


class Booking(NamedTuple):
    home: str
    programme: str
    event: str
    booked: int
    kind: str
    payment: str
    amount: str


def bookings(store: Path) -> list[Booking]:
    return [Booking(*row) for row in select(store, f"SELECT {', '.join(Booking._fields)} FROM ledger ORDER BY number")]


def _is_overpaid(entries: list[Booking]) -> bool:
    paid = sum((Decimal(each.amount) for each in entries), Decimal(0))
    return abs(paid) > max(abs(Decimal(each.payment)) for each in entries)


def booked_twice(ledger: Iterable[Booking]) -> int:
    """A home's events that were settled more than once, or whose amounts add up to more than was ever owed."""
    events = defaultdict[tuple[str, ...], list[Booking]](list)
    for booking in ledger:
        events[booking[:3]].append(booking)
    return sum(
        sum(each.kind == "settled" for each in entries) > 1 or _is_overpaid(entries) for entries in events.values()
    )
