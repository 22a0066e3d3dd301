"""Load control's part of the HTTP API. A forecast is worked out without the service's lock."""

from collections.abc import Callable
from datetime import datetime
from typing import Annotated

import numpy as np
from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel

from aggregator.compute.fair_lock import FairLock
from aggregator.programs.idempotency import Key
from aggregator.programs.load_control.live import forecast
from aggregator.programs.load_control.live.programme import LoadControl
from aggregator.programs.load_control.live.records import Phase, ShedRecord
from aggregator.programs.load_control.live.requests import ShedRequest, Window, minute_of
from aggregator.store import Store
from hearth_runtime.slots import Clock, to_wire, to_wire_with_gaps


class CapacityView(BaseModel):
    start: datetime | None
    minutes: int
    capacity_kw: float
    baseline_kw: float
    units: int
    limited_by: list[str]


class EventView(BaseModel):
    """A list has one value for each quarter-hour that the shed touches."""

    id: int | None
    phase: Phase
    cancelled: bool
    request: ShedRequest
    tender_id: str | None
    units: int
    dropped_out: int
    baseline_kw: tuple[float, ...]
    asked_kw: tuple[float, ...]
    promised_kw: tuple[float, ...]
    shortfall_kw: tuple[float, ...]
    limited_by: tuple[str, ...]
    delivered_kw: list[float | None]


class Events(BaseModel):
    """`units` can be steered now. `events` reach back a week."""

    units: int
    events: list[EventView]


def view(request_id: int | None, record: ShedRecord, now: datetime) -> EventView:
    asked_kw = record.request.slot_kw
    return EventView(
        id=request_id,
        phase=record.phase(now),
        cancelled=record.is_cancelled,
        asked_kw=to_wire(asked_kw),
        shortfall_kw=to_wire(np.maximum(asked_kw - record.promised_kw, 0), 2),
        delivered_kw=to_wire_with_gaps(record.request.by_slot(record.delivered_by_minute())),
        **{
            key: getattr(record, key)
            for key in ShedRecord.model_fields.keys() & EventView.model_fields.keys() - {"delivered_kw"}
        },
    )


def load_control_routes(
    events: LoadControl, store: Store, submit: Callable[[ShedRequest, Key], int], lock: FairLock, clock: Clock
) -> APIRouter:
    routes = APIRouter(prefix="/load-control", tags=["load control"])

    @routes.get("")
    def show_events() -> Events:
        with lock:
            now = clock()
            return Events(
                units=len(events.available(now)), events=[view(*item, now) for item in events.records.items()]
            )

    @routes.get("/capacity")
    def show_capacity(window: Annotated[Window, Query()]) -> CapacityView:
        with lock:
            window, members = window.placed(now := clock()), events.available(now)
        found = forecast.capacity(members, window, minute_of(now), cluster=events.cluster)
        return CapacityView(
            start=window.start, minutes=window.minutes, capacity_kw=round(found.shed_kw[0], 4), units=found.units,
            baseline_kw=round(found.baseline_kw.mean(), 4), limited_by=list(found.limited_by),
        )  # fmt: skip

    @routes.post("/requests", status_code=201)
    def make_event(request: ShedRequest, dry_run: bool = False, idempotency_key: Key = None) -> EventView:
        if not dry_run:
            request_id = submit(request, idempotency_key)
            with lock:
                return view(request_id, ShedRecord.model_validate_json(store.requests.body(request_id)), clock())
        with lock:
            record, members = ShedRecord(request=request.placed(now := clock())), events.available(now)
            events.check_free(record.request, now)
        record.expect(forecast.delivery(members, record.request, minute_of(now), events.cluster))
        return view(None, record, now)

    @routes.delete("/requests/{request_id}")
    def cancel_event(request_id: int) -> EventView:
        with lock:
            if (record := events.records.get(request_id)) is None or record.phase(clock()) == "over":
                raise HTTPException(404, f"no request {request_id} is in force")
            events.cancel(request_id, clock())
            return view(request_id, record, clock())

    return routes
