"""The operator's HTTP API. Everything under /api needs the bearer token."""

import secrets
import sqlite3
from datetime import datetime
from importlib.metadata import version
from typing import Annotated

from fastapi import APIRouter, Depends, FastAPI, Header, HTTPException
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import BaseModel

from aggregator.access import USER_HEADER
from aggregator.membership.routes import membership_routes
from aggregator.programs.dispatch.requests import Request
from aggregator.programs.incentives.live.routes import incentive_routes
from aggregator.programs.load_control.live.routes import load_control_routes
from aggregator.programs.pricing.live.routes import pricing_routes
from aggregator.service import Aggregator
from aggregator.settlement.routes import settlement_routes
from aggregator.upkeep.audit import ACTOR
from aggregator.upkeep.routes import upkeep_routes
from protocol.bundles import Manifest
from protocol.errors import InputError
from protocol.feeds.feed import FeedHealth
from protocol.messages import Health, Reading, Reply
from protocol.slots import SLOTS_A_DAY, Clock, slot_of, start_of, to_wire, to_wire_with_gaps


class HomeView(BaseModel):
    name: str
    online: bool
    last_seen: datetime
    reading: Reading | None
    health: Health
    schedule_expires: datetime | None
    reply: Reply | None
    device_models: dict[str, str]
    """The name of the bundle in use, by device."""
    model_notes: tuple[str, ...]
    set_aside: str
    """Why it is left out of every programme, if it is."""
    revoked: bool


class Homes(BaseModel):
    homes: list[HomeView]


class Status(BaseModel):
    broker: str
    connected: bool
    refused: dict[str, int]
    model: Manifest | None
    training: bool
    feeds: list[FeedHealth]
    warnings: list[str]


class MarketView(BaseModel):
    """One value for each quarter-hour of the two days from `start`, with null where none is known."""

    start: datetime
    currency: str | None
    price: list[float | None]
    outdoor_c: list[float | None]
    solar_w_m2: list[float | None]


class StoredRequest(BaseModel):
    id: int
    limit_kw: float | None
    target_kw: tuple[float, ...] | None
    price: tuple[float, ...] | None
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


def create_app(aggregator: Aggregator, token: str, clock: Clock) -> FastAPI:
    async def require_token(
        given: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))],
        user: Annotated[str, Header(alias=USER_HEADER, max_length=64, include_in_schema=False)] = "",
    ) -> None:
        if given is None or not secrets.compare_digest(given.credentials.encode(), token.encode()):
            advice = "send the token in the data directory's file api-token, as 'Authorization: Bearer TOKEN'"
            raise HTTPException(401, advice, {"WWW-Authenticate": "Bearer"})
        ACTOR.set(f"api-token ({user})" if user else "api-token")

    # FastAPI's own pages load scripts from the internet.
    app = FastAPI(title="Hearthgrid aggregator", version=version("hearthgrid"), docs_url=None, redoc_url=None)

    @app.exception_handler(RequestValidationError)
    def name_faults(_request: object, error: RequestValidationError) -> JSONResponse:
        # FastAPI's own answer repeats the input, and fails when that is NaN.
        return JSONResponse(
            {"detail": [{k: fault[k] for k in ("type", "loc", "msg")} for fault in error.errors()]}, 422
        )

    @app.exception_handler(InputError)
    def name_cause(_request: object, error: InputError) -> JSONResponse:
        return JSONResponse({"detail": [{"type": "value_error", "loc": ["body"], "msg": str(error)}]}, 422)

    @app.exception_handler(sqlite3.Error)
    def name_storage_fault(_request: object, error: sqlite3.Error) -> JSONResponse:
        return JSONResponse({"detail": f"the store cannot be used, so nothing was done: {error}"}, 503)

    @app.get("/health")
    async def health() -> dict[str, str]:
        return {"status": "ok"}

    events = load_control_routes(aggregator.load_control, aggregator.lock, clock)
    pricing = pricing_routes(aggregator.pricing, aggregator.ledger, aggregator.lock, clock)
    paid = (
        incentive_routes(aggregator.incentives, aggregator.lock, clock),
        settlement_routes(aggregator.settlement, aggregator.fleet, aggregator.lock),
        membership_routes(aggregator, clock),
        upkeep_routes(aggregator, clock),
    )
    for routes in _fleet_routes(aggregator, clock), _dispatch_routes(aggregator, clock), events, pricing, *paid:
        app.include_router(routes, prefix="/api/v1", dependencies=[Depends(require_token)])
    return app


def _fleet_routes(aggregator: Aggregator, clock: Clock) -> APIRouter:
    routes = APIRouter()

    @routes.get("/status")
    def status() -> Status:
        with aggregator.lock:
            link, models = aggregator.link, aggregator.models
            return Status(
                broker=str(link.broker),
                connected=link.ready.is_set(),
                refused=link.refusals.counts(),
                model=models.current.manifest if models.current else None,
                training=models.job is not None,
                feeds=aggregator.market.health(clock()),
                warnings=aggregator.store.recoveries.warnings(clock()),
            )

    @routes.get("/market")
    def market() -> MarketView:
        now, feeds = clock(), aggregator.market
        asked = slot_of(now), 2 * SLOTS_A_DAY, now
        weather = feeds.weather(*asked)
        return MarketView(
            start=start_of(slot_of(now)),
            currency=feeds.currency,
            price=to_wire_with_gaps(feeds.prices(*asked), 7),
            outdoor_c=to_wire_with_gaps(weather.outdoor_c),
            solar_w_m2=to_wire_with_gaps(weather.solar_w_m2),
        )

    @routes.get("/homes")
    def homes() -> Homes:
        with aggregator.lock:
            now, views = clock(), []
            for home in aggregator.fleet:
                schedule = home.schedule(now)
                view = HomeView(
                    name=home.name,
                    online=home.is_online(now),
                    last_seen=home.last_seen,
                    reading=home.reading,
                    health=home.health,
                    schedule_expires=schedule.expires if schedule else None,
                    reply=home.reply if schedule else None,
                    device_models={name: model.manifest.name for name, model in home.device_models.items()},
                    model_notes=home.model_notes,
                    set_aside=home.set_aside,
                    revoked=home.name in aggregator.doorkeeper.revoked,
                )
                views.append(view)
            return Homes(homes=views)

    return routes


def _dispatch_routes(aggregator: Aggregator, clock: Clock) -> APIRouter:
    routes, dispatch = APIRouter(prefix="/dispatch"), aggregator.dispatch

    def stored(request_id: int) -> StoredRequest:
        return StoredRequest(id=request_id, **dispatch.requests[request_id].model_dump())

    @routes.get("")
    def show_dispatch() -> DispatchView:
        with aggregator.lock:
            forecast = dispatch.forecast(clock())
            return DispatchView(
                requests=[stored(request_id) for request_id in dispatch.requests],
                start=start_of(forecast.first_slot),
                expected_kw=to_wire(forecast.expected_kw),
                min_kw=to_wire_with_gaps(forecast.min_kw),
                max_kw=to_wire_with_gaps(forecast.max_kw),
                shortfall_kw=to_wire(forecast.shortfall_kw),
            )

    @routes.post("/requests", status_code=201)
    def make_request(request: Request) -> StoredRequest:
        with aggregator.lock:
            return stored(dispatch.submit(request, clock()))

    @routes.delete("/requests/{request_id}", status_code=204)
    def cancel_request(request_id: int) -> None:
        with aggregator.lock:
            if request_id not in dispatch.requests:
                raise HTTPException(404, f"no request {request_id} is in force")
            dispatch.cancel(request_id, clock())

    return routes
