"""The ledger's entries, as a message and as CSV."""

from collections.abc import Iterable, Sequence
from datetime import datetime, tzinfo
from decimal import Decimal
from typing import Annotated, Literal, TypeVar

from pydantic import Field

from hearth_runtime.files.csv_text import as_text, csv_text
from hearth_runtime.slots import Floats
from protocol.messages import Count, Identifier, Message, Note, Part, Time

MOST_STATEMENT_ENTRIES, MOST_PERIODS, _STATED_DECIMALS = 300, 24, 6
CORRECTION = "correction"
"""In the place of a programme, for an entry that an operator has made. Only its `amount` can be below zero."""
Money = Annotated[Decimal, Field(max_digits=24, decimal_places=8)]
Energy = Annotated[float, Field(ge=-1e9, le=1e9)]
Number = TypeVar("Number", float, Decimal, Floats)


def hourly_pay(rate: Number, slope: Number, reduction_kw: Number) -> Number:
    return (rate + slope * reduction_kw) * reduction_kw


class Entry(Part):
    """A line of the ledger. A later one for the same event takes its place."""

    number: Count
    booked: Time
    programme: Identifier
    event: Identifier
    start: Time
    end: Time
    kind: Literal["settled", "corrected", "unsettled"]
    baseline_kwh: Energy | None
    metered_kwh: Energy | None
    delivered_kwh: Energy | None
    payment: Money = Field(ge=0, description="All that the event has earned the home.")
    amount: Money = Field(description="What this entry adds to the home's balance.")
    note: Note = ""
    id: Note = Field("", description="Made from the event, the home and the count of corrections. Pay each id once.")
    rebooked: Time | None = Field(
        None,
        description="When it was booked in place of an entry that may have been lost. `booked` is then dated back.",
    )
    rules: Note = Field("", description="Names the rules that made it. Empty in an entry of an earlier release.")


class PeriodStatement(Part):
    """What a home is owed for a month that has been closed."""

    number: Identifier
    period: Identifier
    closed: Time
    currency: str = Field(pattern=r"^[A-Z]{3}$")
    sums: dict[Identifier, Money] = Field(max_length=32, description="Of its entries' amounts, by programme.")
    total: Money = Field(description="Rounded to the cent. Below zero if more was taken back than earned.")
    paid: Time | None = Field(None, description="When the operator marked it as paid.")


class Statement(Message):
    """A home's newest entries, the oldest first."""

    type: Literal["statement"] = "statement"
    entries: tuple[Entry, ...] = Field(min_length=1, max_length=MOST_STATEMENT_ENTRIES)
    balance: Money = Field(description="The sum of all its entries' amounts, the older ones too.")
    sent: Time | None = None
    currency: str | None = Field(None, pattern=r"^[A-Z]{3}$")
    periods: tuple[PeriodStatement, ...] = Field((), max_length=MOST_PERIODS, description="The oldest first.")


def statement_csv(entries: Iterable[Entry], zone: tzinfo | None, homes: Sequence[str] | None = None) -> str:
    """With `homes`, each entry's home comes first. With no zone, times are the machine's local ones."""
    rows = [[c.astimezone(zone) if isinstance(c, datetime) else c for _, c in entry] for entry in entries]
    if homes is None:
        return csv_text(list(Entry.model_fields), rows, _STATED_DECIMALS)
    named = ([as_text(home), *row] for home, row in zip(homes, rows, strict=True))
    return csv_text(["home", *Entry.model_fields], named, _STATED_DECIMALS)
