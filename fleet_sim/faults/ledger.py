"""What must hold of the ledger, read from the store's file."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Set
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


class LedgerHistory:
    """Every entry that the ledger has held. Damage can take most of them before the verdict reads the store."""

    def __init__(self) -> None:
        self.seen, self.destroyed = set[Booking](), set[Booking]()
        self.most_booked_twice = 0

    def note(self, ledger: Collection[Booking], on_damaged_pages: Set[Booking] = frozenset()) -> None:
        self.seen.update(ledger)
        self.destroyed = self.destroyed.difference(ledger) | set(on_damaged_pages)
        self.most_booked_twice = max(self.most_booked_twice, booked_twice(ledger))

    def lost(self, ledger: Iterable[Booking]) -> set[Booking]:
        """The entries that are gone though no damaged page held them."""
        return self.seen.difference(ledger, self.destroyed)
