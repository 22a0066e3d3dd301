"""Dispatch's part of the HTTP API."""

from collections.abc import Callable
from datetime import datetime

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel

from aggregator.compute.fair_lock import FairLock
from aggregator.programs.dispatch.programme import Dispatch
from aggregator.programs.dispatch.requests import DispatchRequest
from aggregator.programs.idempotency import Key
from aggregator.store import Store
from hearth_runtime.slots import Clock, start_of, to_wire, to_wire_with_gaps


class StoredRequest(BaseModel):
    id: int
    limit_kw: float | None
    target_kw: tuple[float | None, ...] | None
    price: tuple[float | None, ...] | None
    start: datetime
    end: datetime | None


class DispatchView(BaseModel):
    """The requests in force, and one value for each quarter-hour of the day from `start`."""

    requests: list[StoredRequest]
    start: datetime
    expected_kw: tuple[float, ...]
    min_kw: list[float | None]
    max_kw: list[float | None]
    shortfall_kw: tuple[float, ...]


def dispatch_routes(
    dispatch: Dispatch, store: Store, submit: Callable[[DispatchRequest, Key], int], lock: FairLock, clock: Clock
) -> APIRouter:
    routes = APIRouter(prefix="/dispatch", tags=["dispatch"])

    @routes.get("")
    def show_dispatch() -> DispatchView:
        with lock:
            forecast = dispatch.forecast(clock())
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
        request_id = submit(request, idempotency_key)
        with lock:
            return StoredRequest(
                id=request_id, **dict(DispatchRequest.model_validate_json(store.requests.body(request_id)))
            )

    @routes.delete("/requests/{request_id}", status_code=204)
    def cancel_request(request_id: int) -> None:
        with lock:
            if request_id not in dispatch.requests:
                raise HTTPException(404, f"no request {request_id} is in force")
            dispatch.cancel(request_id, clock())

    return routes
