"""The events of every programme, and what their homes were paid, in the HTTP API."""

from datetime import datetime, timedelta
from decimal import Decimal

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from aggregator.programs.views import Event, Progress
from aggregator.store import Store
from aggregator.web.api.parameters import AllEvents, Count, Service
from aggregator.web.api.settlement import HomeEntry
from protocol.messages.statement import Entry, statement_csv

routes = APIRouter(tags=["events"])


class Settled(BaseModel):
    homes: int
    waiting: int = Field(description="Claims that are still to be settled.")
    due: datetime | None = Field(description="When the last of them will be.")
    delivered_kwh: float
    paid: Decimal
    note: str = Field(description="Why other events share these entries, if they do.")
    entries: list[HomeEntry] = Field(description="Each claim's newest, the best paid first.")


@routes.get("/events/{event_id}/settlement", name="show_settlement")
def settlement_of(aggregator: Service, events: AllEvents, event_id: int, limit: Count = None) -> Settled:
    programme = events.programme_of(event_id)
    names = programme.claimed_as(events.find(event_id), events.clock())

    def read(reader: Store) -> Settled:
        payments = sorted(reader.books.payments_in(programme.name, names), key=lambda each: (-each.payment, each.home))
        waiting, due = reader.books.waiting_in(programme.name, names)
        entries = reader.books.numbered([each.number for each in payments[:limit]])
        wait = timedelta(minutes=aggregator.settlement.rules.wait_minutes)
        return Settled(
            homes=len({each.home for each in payments}),
            waiting=waiting,
            due=due + wait if due else None,
            delivered_kwh=round(sum(each.delivered_kwh or 0 for each in payments), 4),
            paid=sum((each.payment for each in payments), Decimal(0)),
            note=programme.settlement_note,
            entries=[HomeEntry(home=home, **dict(entry)) for home, entry in entries],
        )

    return aggregator.read(read)


@routes.get("/events/{event_id}/settlement.csv", name="export_settlement", response_class=Response)
def settlement_file(aggregator: Service, events: AllEvents, event_id: int) -> Response:
    found = settlement_of(aggregator, events, event_id).entries
    entries = (Entry.model_validate(dict(each)) for each in found)
    named = {"Content-Disposition": f'attachment; filename="event-{event_id}.csv"'}
    text = statement_csv(entries, aggregator.market.zone, [each.home for each in found])
    return Response(text, media_type="text/csv", headers=named)


@routes.get("/events/{event_id}")
def show_event(aggregator: Service, events: AllEvents, event_id: int) -> Progress:
    return events.progress(event_id, settled_kwh(settlement_of(aggregator, events, event_id, 0)))


def settled_kwh(settled: Settled) -> float | None:
    """What an event has delivered by the ledger, once no claim waits."""
    return settled.delivered_kwh if settled.homes and not settled.waiting else None


@routes.delete("/events/{event_id}")
def cancel_any_event(events: AllEvents, event_id: int) -> Event:
    """A shed that is under way still gets its recovery, unless it is cancelled again."""
    return events.cancel(event_id)
