"""Load control's part of the HTTP API and the console."""

from datetime import datetime, tzinfo
from typing import Annotated

import numpy as np
from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel

from aggregator.programs.events import Events
from aggregator.programs.forms import EventForm, Field, Form
from aggregator.programs.load_control.live import forecast
from aggregator.programs.load_control.live.programme import LoadControl
from aggregator.programs.load_control.live.records import Phase, ShedRecord
from aggregator.programs.load_control.live.requests import ShedRequest, Window, minute_of
from aggregator.programs.registration import Key, Registration
from hearth_runtime.slots import to_wire, to_wire_with_gaps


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


class ShedsView(BaseModel):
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


def _routes(sheds: LoadControl, events: Events) -> APIRouter:
    routes, loop, clock = APIRouter(prefix=sheds.path, tags=["load control"]), events.loop, events.clock

    @routes.get("")
    @loop.command
    def show_events() -> ShedsView:
        now = clock()
        return ShedsView(units=len(sheds.available(now)), events=[view(*item, now) for item in sheds.records.items()])

    @routes.get("/capacity")
    def show_capacity(window: Annotated[Window, Query()]) -> CapacityView:
        window, members = window.placed(now := clock()), loop.call(sheds.available, now, window.group)
        room = loop.call(sheds.room, window, members, now)
        found = forecast.capacity(members, window, minute_of(now), cluster=sheds.context.cluster).within(room)
        return CapacityView(
            start=window.start, minutes=window.minutes, capacity_kw=round(found.shed_kw.min(), 4), units=found.units,
            baseline_kw=round(found.baseline_kw.mean(), 4), limited_by=list(found.limited_by),
        )  # fmt: skip

    @routes.post("/requests", status_code=201)
    def make_event(request: ShedRequest, dry_run: bool = False, idempotency_key: Key = None) -> EventView:
        if dry_run:
            return view(None, events.prepare(request), clock())
        request_id = events.submit(request, idempotency_key)
        body = loop.call(sheds.context.store.requests.body, request_id)
        return view(request_id, ShedRecord.model_validate_json(body), clock())

    @routes.delete("/requests/{request_id}")
    @loop.command
    def cancel_event(request_id: int) -> EventView:
        if (record := sheds.records.get(request_id)) is None or record.phase(clock()) == "over":
            raise HTTPException(404, f"no request {request_id} is in force")
        sheds.cancel(request_id, clock())
        return view(request_id, record, clock())

    return routes


def _request(form: Form, zone: tzinfo, _now: datetime) -> ShedRequest | None:
    start, minutes = form.start(zone), form.minutes()
    timing = {name: form.read(name, is_needed=False) for name in ("precondition_minutes", "recovery_minutes")}
    shed_kw, group = form.read("shed_kw"), form.read("group", str, is_needed=False)
    return form.build(ShedRequest, shed_kw=shed_kw, group=group, start=start, minutes=minutes, **timing)


_FORMS = {
    "shed": EventForm(
        "Shed",
        "Switch air conditioners and heat pumps, minute by minute, to draw less than they would.",
        (
            Field("shed_kw", "Reduction (kW)"),
            Field("group", "Group"),
            Field("start", "Start", "Empty for as soon as can be."),
            Field("minutes", "Length (minutes)", "", "60"),
            Field("precondition_minutes", "Pre-cool or pre-heat (minutes)", "", "0"),
            Field("recovery_minutes", "Recovery (minutes)", "The rebound is capped meanwhile.", "120"),
        ),
        _request,
    ),
}
LOAD_CONTROL = Registration(LoadControl, _routes, _FORMS)
