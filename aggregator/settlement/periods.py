"""Closes a month into one statement for each home. Whatever is booked afterwards goes into the next."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime, tzinfo
from decimal import ROUND_HALF_UP, Decimal

from aggregator.settlement.netting import month_around
from aggregator.span import Span
from aggregator.store import Store
from aggregator.store.statements import Line, Period
from hearth_runtime.errors import InputError
from hearth_runtime.slots import from_epoch
from protocol.messages.statement import CORRECTION, PeriodStatement

_CENT = Decimal("0.01")


def month_name(epoch: float, zone: tzinfo) -> str:
    return f"{datetime.fromtimestamp(epoch, zone):%Y-%m}"


def span_of(month: str, zone: tzinfo) -> Span:
    """Of a name such as 2026-03."""
    return month_around(datetime(int(month[:4]), int(month[5:]), 15, tzinfo=zone).timestamp(), zone)


def sums_of(lines: Iterable[Line]) -> dict[str, Decimal]:
    """By programme."""
    sums = defaultdict[str, Decimal](Decimal)
    for line in lines:
        sums[line.programme] += line.amount
    return dict(sorted(sums.items()))


def close(store: Store, month: str, currency: str, zone: tzinfo, now: datetime, skips_earlier: bool = False) -> None:
    """Call it in a transaction."""
    span, closed, statements = span_of(month, zone), store.statements.periods(), store.statements
    if closed and month <= closed[-1].name:
        raise InputError(f"{closed[-1].name} is closed, and with it every earlier month")
    if now.timestamp() < span.end:
        raise InputError(f"{month} lasts until {from_epoch(span.end).astimezone(zone).isoformat()}")
    if store.books.stale(span.end, 1):
        raise InputError(f"some events of {month} are still to be settled. Try again in a quarter of an hour")
    lines = statements.open_lines()
    if not closed:
        if (earlier := [line for line in lines if line.booked < span.start]) and not skips_earlier:
            raise InputError(
                f"entries of {sum(line.amount for line in earlier):f} in all were booked before {month}. Close "
                f"{month_name(min(line.booked for line in earlier), zone)} first, or say that they are paid already"
            )
        lines = [line for line in lines if line.booked >= span.start]
    by_home, left = defaultdict[str, list[Line]](list), list[Line]()
    for line in lines:
        (by_home[line.home] if line.start < span.end or line.programme == CORRECTION else left).append(line)
    for count, (home, own) in enumerate(sorted(by_home.items()), start=1):
        sums = sums_of(own)
        statement = PeriodStatement(
            number=f"S{month}-{count:04}", period=month, closed=now, currency=currency, sums=sums,
            total=sum(sums.values(), Decimal(0)).quantize(_CENT, ROUND_HALF_UP) + 0,
        )  # fmt: skip
        statements.add(home, statement, own)
    earliest = min((line.start for own in by_home.values() for line in own), default=span.start)
    open_from = min((line.number for line in left), default=store.books.last_number() + 1)
    statements.add_period(Period(month, int(span.start), int(now.timestamp()), currency, int(earliest), open_from))
    store.audit.note(now, "closed a period", detail=month)
