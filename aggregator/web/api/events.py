"""The events of every programme, and what their homes were paid, in the HTTP API."""

from datetime import datetime, timedelta
from decimal import Decimal
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from aggregator.programs.events import NO_ID, Events
from aggregator.programs.views import Event, Progress
from aggregator.service import Aggregator
from aggregator.store import Store
from aggregator.web.api.routes import Count
from aggregator.web.api.settlement import HomeEntry
from protocol.messages.statement import Entry, statement_csv


class Settled(BaseModel):
    homes: int
    waiting: int = Field(description="Claims that are still to be settled.")
    due: datetime | None = Field(description="When the last of them will be.")
    delivered_kwh: float
    paid: Decimal
    note: str = Field(description="Why other events share these entries, if they do.")
    entries: list[HomeEntry] = Field(description="Each claim's newest, the best paid first.")


def settlement_of(aggregator: Aggregator, events: Events, event_id: int, limit: int | None) -> Settled:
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


def settlement_file(aggregator: Aggregator, events: Events, event_id: int) -> Response:
    found = settlement_of(aggregator, events, event_id, None).entries
    entries = (Entry.model_validate(dict(each)) for each in found)
    named = {"Content-Disposition": f'attachment; filename="event-{event_id}.csv"'}
    text = statement_csv(entries, aggregator.market.zone, [each.home for each in found])
    return Response(text, media_type="text/csv", headers=named)


def event_routes(aggregator: Aggregator, events: Events) -> APIRouter:
    routes = APIRouter(tags=["events"])

    @routes.get("/events")
    def show_events(
        before: Annotated[int | None, Query(ge=1, le=NO_ID)] = None, limit: Annotated[int, Query(ge=1, le=1000)] = 50
    ) -> list[Event]:
        """Of every programme, the newest first. `before` is an id."""
        return events.newest(before or NO_ID, limit)

    @routes.get("/events/{event_id}")
    def show_event(event_id: int) -> Progress:
        return events.progress(event_id)

    @routes.delete("/events/{event_id}")
    def cancel_any_event(event_id: int) -> Event:
        """A shed that is under way still gets its recovery, unless it is cancelled again."""
        return events.cancel(event_id)

    @routes.get("/events/{event_id}/settlement")
    def show_settlement(event_id: int, limit: Count = None) -> Settled:
        return settlement_of(aggregator, events, event_id, limit)

    @routes.get("/events/{event_id}/settlement.csv", response_class=Response)
    def export_settlement(event_id: int) -> Response:
        return settlement_file(aggregator, events, event_id)

    return routes
