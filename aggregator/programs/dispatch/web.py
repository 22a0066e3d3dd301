"""Dispatch's part of the HTTP API and the console."""

import re
from datetime import datetime, timedelta, tzinfo
from functools import partial
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import BaseModel

from aggregator.fleet.groups import FLEET
from aggregator.programs.dispatch.imbalance import Imbalance, imbalance_of
from aggregator.programs.dispatch.programme import Dispatch
from aggregator.programs.dispatch.requests import DispatchRequest, MissPrices, Sale
from aggregator.programs.events import Events
from aggregator.programs.forms import EventForm, Field, Form
from aggregator.programs.registration import Key, Registration, csv_file
from hearth_runtime.slots import SLOT_SECONDS, slot_of, start_of, to_wire, to_wire_with_gaps
from hearth_runtime.web.pages import typed_number


class StoredRequest(BaseModel):
    id: int
    group: str
    limit_kw: float | None
    export_limit_kw: float | None
    target_kw: tuple[float | None, ...] | None
    price: tuple[float | None, ...] | None
    short_price: MissPrices | None
    long_price: MissPrices | None
    sale: Sale | None
    start: datetime
    end: datetime | None


class DispatchView(BaseModel):
    """The requests in force, and the group's power in each quarter-hour of the day from `start`."""

    requests: list[StoredRequest]
    start: datetime
    expected_kw: tuple[float, ...]
    min_kw: list[float | None]
    max_kw: list[float | None]
    shortfall_kw: tuple[float, ...]


def _routes(dispatch: Dispatch, events: Events) -> APIRouter:
    loop, clock = events.loop, events.clock
    routes = APIRouter(prefix=dispatch.path, tags=["dispatch"])

    @routes.get("")
    @loop.command
    def show_dispatch(group: str = FLEET) -> DispatchView:
        forecast = dispatch.forecast(clock(), group)
        return DispatchView(
            requests=[StoredRequest(id=i, **dict(request)) for i, request in dispatch.requests.items()],
            start=start_of(forecast.first_slot),
            expected_kw=to_wire(forecast.expected_kw),
            min_kw=to_wire_with_gaps(forecast.min_kw),
            max_kw=to_wire_with_gaps(forecast.max_kw),
            shortfall_kw=to_wire(forecast.shortfall_kw),
        )

    @routes.post("/requests", status_code=201)
    def make_request(request: DispatchRequest, idempotency_key: Key = None) -> StoredRequest:
        event = events.find(events.submit(request, idempotency_key))
        return StoredRequest(id=event.id, **event.request)

    @routes.delete("/requests/{request_id}", status_code=204)
    @loop.command
    def cancel_request(request_id: int) -> None:
        if request_id not in dispatch.requests:
            raise HTTPException(404, f"no request {request_id} is in force")
        dispatch.cancel(request_id, clock())

    @routes.get("/imbalance")
    def show_imbalance(request_id: Annotated[int | None, Query(alias="id")] = None) -> Imbalance:
        """A bought profile against the meters. By default, the newest that has begun."""
        return dispatch.context.read(partial(imbalance_of, request_id=request_id, now=clock()))

    @routes.get("/imbalance.csv", response_class=Response)
    def export_imbalance(request_id: Annotated[int | None, Query(alias="id")] = None) -> Response:
        return imbalance_file(show_imbalance(request_id), dispatch.context.market.zone)

    return routes


def imbalance_file(imbalance: Imbalance, zone: tzinfo) -> Response:
    return csv_file(f"imbalance-{imbalance.id}", imbalance.csv(zone))


def _times(form: Form, zone: tzinfo, now: datetime) -> tuple[datetime | None, datetime | None, int | None]:
    start, minutes = form.start(zone), form.minutes(is_needed=False)
    if start is not None and start.timestamp() % SLOT_SECONDS:
        form.errors["start"] = "must be the start of a quarter-hour"
    return start, (start or start_of(slot_of(now))) + timedelta(minutes=minutes) if minutes else None, minutes


def _limit(key: str, form: Form, zone: tzinfo, now: datetime) -> DispatchRequest | None:
    (start, end, _), group = _times(form, zone, now), form.read("group", str, is_needed=False)
    return form.build(DispatchRequest, {"end": "minutes"}, **{key: form.read(key)}, start=start, end=end, group=group)


def _prices(form: Form, zone: tzinfo, now: datetime) -> DispatchRequest | None:
    start, end, minutes = _times(form, zone, now)
    hourly = form.read("price", lambda text: [typed_number(each) for each in re.split(r"[;,]?\s+|;", text) if each])
    if hourly and len(hourly) == 1 and minutes:
        hourly *= -(-minutes // 60)
    if hourly and minutes and not 60 * (len(hourly) - 1) < minutes <= 60 * len(hourly):
        form.errors["minutes"] = f"does not fit {len(hourly)} prices of an hour each"
    price = [each for each in hourly or () for _ in range(4)]
    group = form.read("group", str, is_needed=False)
    return form.build(DispatchRequest, {"end": "minutes"}, price=price, start=start, end=end, group=group)


_LIMIT_FIELDS = (
    Field("group", "Group"),
    Field("start", "Start", "Empty for now."),
    Field("minutes", "Length (minutes)", "Empty for until cancelled.", "120"),
)
_FORMS = {
    "limit": EventForm(
        "Limit",
        "Keep the fleet's power under a limit, at the least cost to the homes. Batteries, cars and heat move first.",
        (
            Field("limit_kw", "Limit (kW)", "For the mean of each quarter-hour."),
            *_LIMIT_FIELDS,
        ),
        partial(_limit, "limit_kw"),
    ),
    "export": EventForm(
        "Export limit",
        "Keep export under a limit. Batteries, cars and heat take the surplus first, then PV is curtailed in turns.",
        (Field("export_limit_kw", "Export limit (kW)", "For the mean of each quarter-hour."), *_LIMIT_FIELDS),
        partial(_limit, "export_limit_kw"),
    ),
    "prices": EventForm(
        "Prices",
        "Say what a kWh costs you. Homes are moved where that outweighs their own cost, which you repay.",
        (
            Field("price", "Price (a kWh)", "One, or one for each hour, with spaces between."),
            Field("group", "Group"),
            Field("start", "Start", "Empty for now."),
            Field("minutes", "Length (minutes)", "Empty for an hour for each price."),
        ),
        _prices,
    ),
}
DISPATCH = Registration(Dispatch, _routes, _FORMS)
