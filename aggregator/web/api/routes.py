"""The overview, events, homes and models in the HTTP API."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import BaseModel

from aggregator.programs.events import NO_ID, DispatchRequest, Event, Events, IncentiveRequest, ShedRequest
from aggregator.service import Aggregator
from aggregator.web.api import homes, progress
from aggregator.web.api.models import ModelView, models_of
from aggregator.web.api.overview import Overview, overview
from aggregator.web.api.preview import Preview, preview
from hearth_runtime.slots import Clock
from protocol.messages.statement import Entry, statement_csv

Count = Annotated[int | None, Query(ge=0, le=10**9)]


class Released(BaseModel):
    ended: list[int]


def settlement_of(
    aggregator: Aggregator, events: Events, event_id: int, clock: Clock, limit: int | None
) -> progress.Settled:
    with aggregator.lock:
        event = events.find(event_id)
    with aggregator.store.reader(aggregator.lock) as reader:
        return progress.settled(aggregator, reader, event, clock(), limit)


def settlement_file(aggregator: Aggregator, events: Events, event_id: int, clock: Clock) -> Response:
    found = settlement_of(aggregator, events, event_id, clock, None).entries
    entries = (Entry.model_validate(dict(each)) for each in found)
    named = {"Content-Disposition": f'attachment; filename="event-{event_id}.csv"'}
    text = statement_csv(entries, aggregator.market.zone, [each.home for each in found])
    return Response(text, media_type="text/csv", headers=named)


def fleet_routes(aggregator: Aggregator, events: Events, clock: Clock) -> APIRouter:
    routes = APIRouter(tags=["fleet"])

    @routes.get("/overview")
    def show_overview() -> Overview:
        with aggregator.lock:
            return overview(aggregator, events, clock())

    @routes.get("/homes")
    def show_homes(search: str = "", show: homes.Show = "all", skip: Count = 0, limit: Count = None) -> homes.Homes:
        with aggregator.lock:
            return homes.find_homes(aggregator, clock(), search, show, skip or 0, limit)

    @routes.get("/homes/{home}")
    def show_home(home: str) -> homes.HomeDetail:
        with aggregator.lock:
            if (found := aggregator.fleet.get(home)) is None:
                raise HTTPException(404, f"no home named {home[:64]!r} has been heard from")
            return homes.detail_of(aggregator, found, clock())

    @routes.get("/models")
    def show_models() -> list[ModelView]:
        with aggregator.lock:
            return models_of(aggregator)

    @routes.post("/release")
    def release_every_home() -> Released:
        """Ends every event at once, and refuses new ones until `resume`."""
        with aggregator.lock:
            return Released(ended=events.release_all())

    @routes.post("/resume", status_code=204)
    def resume() -> None:
        with aggregator.lock:
            events.resume()

    return routes


def event_routes(aggregator: Aggregator, events: Events, clock: Clock) -> APIRouter:
    routes = APIRouter(tags=["events"])

    @routes.post("/dispatch/preview")
    def preview_dispatch(request: DispatchRequest) -> Preview:
        return preview(aggregator, request, clock)

    @routes.post("/load-control/preview")
    def preview_shed(request: ShedRequest) -> Preview:
        return preview(aggregator, request, clock)

    @routes.post("/incentives/preview")
    def preview_incentive(request: IncentiveRequest) -> Preview:
        return preview(aggregator, request, clock)

    @routes.get("/events")
    def show_events(
        before: Annotated[int | None, Query(ge=1, le=NO_ID)] = None, limit: Annotated[int, Query(ge=1, le=1000)] = 50
    ) -> list[Event]:
        """Of every programme, the newest first. `before` is an id."""
        with aggregator.lock:
            return events.newest(before or NO_ID, limit)

    @routes.get("/events/{event_id}")
    def show_event(event_id: int) -> progress.Progress:
        with aggregator.lock:
            return progress.progress_of(aggregator, events.find(event_id), clock())

    @routes.delete("/events/{event_id}")
    def cancel_any_event(event_id: int) -> Event:
        """A shed that is under way still gets its recovery, unless it is cancelled again."""
        with aggregator.lock:
            events.cancel(event_id)
            return events.find(event_id)

    @routes.get("/events/{event_id}/settlement")
    def show_settlement(event_id: int, limit: Count = None) -> progress.Settled:
        return settlement_of(aggregator, events, event_id, clock, limit)

    @routes.get("/events/{event_id}/settlement.csv", response_class=Response)
    def export_settlement(event_id: int) -> Response:
        return settlement_file(aggregator, events, event_id, clock)

    return routes
