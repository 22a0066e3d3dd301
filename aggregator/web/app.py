"""The HTTP application: the API under /api/v1, which needs a token, and the console."""

import sqlite3
import time
from datetime import datetime
from importlib.metadata import version

from fastapi import APIRouter, Depends, FastAPI, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel

from aggregator.programs.events import Events, UnknownEvent
from aggregator.programs.registry import PROGRAMMES
from aggregator.service import Aggregator
from aggregator.store.requests import Hold
from aggregator.web.accounts.bearer import token_check
from aggregator.web.accounts.routes import account_routes
from aggregator.web.accounts.service import Accounts
from aggregator.web.api.events import event_routes
from aggregator.web.api.membership import membership_routes
from aggregator.web.api.openadr import openadr_routes
from aggregator.web.api.routes import fleet_routes
from aggregator.web.api.settlement import settlement_routes
from aggregator.web.api.upkeep import upkeep_routes
from aggregator.web.console.app import add_console
from aggregator.web.console.visit import Console
from aggregator.web.metrics import Metrics
from energy_data.feeds.feed import FeedHealth
from hearth_runtime.errors import InputError
from hearth_runtime.slots import SLOTS_A_DAY, Clock, slot_of, start_of, to_wire_with_gaps
from hearth_runtime.web.pages import Hardened
from protocol.models.bundles import Manifest

STALLED_AFTER_SECONDS = 120


class Status(BaseModel):
    broker: str
    connected: bool
    refused: dict[str, int]
    model: Manifest | None
    training: bool
    feeds: list[FeedHealth]
    warnings: list[str]
    hold: Hold | None


class MarketView(BaseModel):
    """One value for each quarter-hour of the two days from `start`, with null where none is known."""

    start: datetime
    currency: str | None
    price: list[float | None]
    outdoor_c: list[float | None]
    solar_w_m2: list[float | None]


def create_app(aggregator: Aggregator, token: str, clock: Clock, console_url: str = "", banner: str = "") -> FastAPI:
    """Sign-in links begin with `console_url`. `app.state.accounts` makes the first."""
    # FastAPI's own pages load scripts from the internet.
    app = FastAPI(title="Hearthgrid aggregator", version=version("hearthgrid"), docs_url=None, redoc_url=None)
    app.add_middleware(Hardened)
    store, events = aggregator.store, Events(aggregator.context, clock)
    app.state.accounts = accounts = Accounts(store, aggregator.loop, clock)
    with_token, metrics = [Depends(token_check(accounts, token))], Metrics(aggregator, events, clock)

    @app.get("/health", tags=["monitoring"])
    async def health() -> dict[str, str]:
        return {"status": "ok"}

    @app.get("/ready", tags=["monitoring"], responses={503: {"description": "The status names the cause."}})
    async def ready(response: Response) -> dict[str, str]:
        is_stalled = time.monotonic() - aggregator.stepped_at > STALLED_AFTER_SECONDS
        fault = "stalled" if is_stalled else "" if aggregator.link.ready.is_set() else "no broker"
        fault = fault or ("store not writable" if store.deferred.fault else "")
        response.status_code = 503 if fault else 200
        return {"status": fault or "ok"}

    @app.get("/metrics", tags=["monitoring"], response_class=Response, dependencies=with_token)
    def show_metrics() -> Response:
        return Response(metrics.text(), media_type=CONTENT_TYPE_LATEST)

    for routes in (
        _service_routes(aggregator, clock),
        fleet_routes(aggregator, events, clock),
        event_routes(aggregator, events),
        *(routes for each in PROGRAMMES for routes in each.routers(aggregator.context, events)),
        settlement_routes(aggregator.settlement, aggregator.fleet, aggregator.loop),
        membership_routes(aggregator, clock),
        openadr_routes(aggregator, clock),
        upkeep_routes(aggregator, clock),
        account_routes(accounts, console_url),
    ):
        app.include_router(routes, prefix="/api/v1", dependencies=with_token)
    _name_faults(app)
    add_console(app, Console(aggregator, events, accounts, clock, console_url, banner))
    return app


def _name_faults(app: FastAPI) -> None:
    @app.exception_handler(UnknownEvent)
    def name_unknown(_request: object, error: UnknownEvent) -> JSONResponse:
        return JSONResponse({"detail": str(error)}, 404)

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


def _service_routes(aggregator: Aggregator, clock: Clock) -> APIRouter:
    routes = APIRouter(tags=["fleet"])

    @routes.get("/status")
    @aggregator.loop.command
    def status() -> Status:
        link, models = aggregator.link, aggregator.load_forecast
        return Status(
            broker=str(link.broker),
            connected=link.ready.is_set(),
            refused=link.refusals.counts(),
            model=models.current.manifest if models.current else None,
            training=models.job is not None,
            feeds=aggregator.market.health(clock()),
            warnings=aggregator.warnings(clock()),
            hold=aggregator.store.requests.hold(),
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

    return routes
