"""Lists of events, each with what it promised, delivered and cost."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request
from pydantic import Field

from aggregator.programs.events import NO_ID, Events
from aggregator.programs.views import Delivery, Event
from aggregator.service import Aggregator
from aggregator.web.api.events import Settled, settled_kwh, settlement_of
from aggregator.web.api.parameters import AllEvents

routes = APIRouter(tags=["events"])


class EventResult(Delivery, Event):
    cost: Decimal | None = Field(description="`paid` of its settlement. Null until a claim has been settled.")
    is_settled: bool = Field(description="It is over, and no claim waits. Late readings can still correct the cost.")


def result_of(event: Event, delivery: Delivery, settled: Settled) -> EventResult:
    is_settled = not (event.is_open or settled.waiting)
    cost = settled.paid if settled.homes or is_settled else None
    return EventResult.model_validate(dict(event) | dict(delivery) | {"cost": cost, "is_settled": is_settled})


class Results:
    """A large fleet's event has tens of thousands of entries, so a sum is kept for as long as the ledger stands."""

    def __init__(self, aggregator: Aggregator, events: Events) -> None:
        self._aggregator, self._events = aggregator, events
        self._kept: tuple[int, dict[int, Settled]] = 0, {}

    def of(self, events: Sequence[Event]) -> list[EventResult]:
        length = self._aggregator.read(lambda store: store.books.last_number())
        self._kept = _, kept = self._kept if self._kept[0] == length else (length, {})
        summaries = [
            kept.get(event.id) or settlement_of(self._aggregator, self._events, event.id, 0) for event in events
        ]
        kept |= {e.id: each for e, each in zip(events, summaries, strict=True) if not (e.is_open or each.waiting)}
        deliveries = self._aggregator.read(
            lambda store: [
                self._events.delivery(store, event, settled_kwh(each))
                for event, each in zip(events, summaries, strict=True)
            ]
        )
        return list(map(result_of, events, deliveries, summaries))


async def _results(request: Request) -> Any:
    return request.app.state.results


AllResults = Annotated[Results, Depends(_results)]


@routes.get("/events")
def show_events(
    events: AllEvents,
    results: AllResults,
    before: Annotated[int | None, Query(ge=1, le=NO_ID)] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
) -> list[EventResult]:
    """Of every programme, the newest first. `before` is an id."""
    return results.of(events.newest(before or NO_ID, limit))
