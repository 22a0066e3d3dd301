"""Settlement's part of the HTTP API."""

from collections import defaultdict
from decimal import Decimal

from fastapi import APIRouter, HTTPException, Response
from pydantic import BaseModel

from aggregator.compute.loop import on_loop
from aggregator.service import Aggregator
from aggregator.settlement.service import booked_between
from aggregator.web.api.parameters import Service
from protocol.messages import Time
from protocol.messages.statement import Entry, statement_csv

routes = APIRouter(prefix="/settlement")


class HomeEntry(Entry):
    home: str


class Entries(BaseModel):
    entries: list[HomeEntry]
    totals: dict[str, Decimal]
    """Of these entries' amounts, by home."""


@on_loop
def _booked(
    aggregator: Aggregator, home: str | None, since: Time | None, until: Time | None
) -> list[tuple[str, Entry]]:
    if home is not None and aggregator.fleet.get(home) is None:
        raise HTTPException(404, f"no home is named {home[:64]!r}")
    return aggregator.settlement.books.entries(home, booked_between(since, until))


@routes.get("/entries")
def show_entries(
    aggregator: Service, home: str | None = None, since: Time | None = None, until: Time | None = None
) -> Entries:
    found, totals = _booked(aggregator, home, since, until), defaultdict[str, Decimal](Decimal)
    for name, entry in found:
        totals[name] += entry.amount
    return Entries(entries=[HomeEntry(home=name, **entry.model_dump()) for name, entry in found], totals=totals)


@routes.get("/statement.csv", response_class=Response)
def export_statement(
    aggregator: Service, home: str | None = None, since: Time | None = None, until: Time | None = None
) -> Response:
    found = _booked(aggregator, home, since, until)
    text = statement_csv((entry for _, entry in found), aggregator.settlement.zone, [name for name, _ in found])
    return Response(text, media_type="text/csv")
