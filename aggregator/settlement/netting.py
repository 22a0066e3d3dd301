"""Sets a home's events of one month against each other, so that the chance errors of its baseline cancel out."""

from collections.abc import Sequence
from datetime import datetime, tzinfo
from decimal import Decimal
from typing import NamedTuple

from aggregator.span import Span

NETTED = "; netted"
"""Begins the part of an entry's note that tells of netting."""


class Unnetted(NamedTuple):
    """What one event would pay by itself."""

    payment: Decimal
    offset: Decimal
    """Below zero, the worth of what was drawn above the baseline. Above, that of a reduction beyond the cap."""
    repaid: Decimal = Decimal(0)
    """The part of the payment that is the home's cost, which is never taken off."""


def netted(events: Sequence[Unnetted]) -> list[Decimal]:
    """No payment falls below zero. The earliest give way first, so that a new event changes few of the others."""
    owed, payments = max(-sum((each.offset for each in events), Decimal(0)), Decimal(0)), []
    for each in events:
        owed -= (taken := min(owed, each.payment - each.repaid))
        payments.append(each.payment - taken)
    return payments


def netted_note(note: str, alone: Unnetted, payment: Decimal) -> str:
    note = note.partition(NETTED)[0]
    if payment < alone.payment:
        return f"{note[:200]}{NETTED}: {alone.payment - payment:f} less, for the month's events above the baseline"
    return f"{note[:200]}{NETTED}: {-alone.offset:f} counts against the month's others" if alone.offset < 0 else note


def month_around(epoch: float, zone: tzinfo) -> Span:
    local = datetime.fromtimestamp(epoch, zone)
    months = (12 * local.year + local.month - 1 + ahead for ahead in (0, 1))
    return Span(*(datetime(month // 12, month % 12 + 1, 1, tzinfo=zone).timestamp() for month in months))
