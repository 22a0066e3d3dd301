"""Pricing's part of the HTTP API."""

from datetime import datetime
from typing import Annotated

import numpy as np
from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel

from aggregator.programs.events import Events
from aggregator.programs.pricing.live.fleet_pricer import FleetPricer
from aggregator.programs.pricing.live.pricer import COMING_HOURS
from aggregator.programs.pricing.live.programme import Pricing, hour_of
from aggregator.programs.pricing.live.tables import HOUR_SECONDS
from aggregator.programs.registration import Registration
from hearth_runtime.slots import from_epoch, to_wire_with_gaps, window
from protocol.models.load_forecast import mean_of_known
from protocol.price_response.messages import ResponseManifest

Hourly = list[float | None]


class PricingView(BaseModel):
    """A list has one value for each hour from `start`, with null where there is none."""

    programme: str | None = None
    start: datetime
    homes: int = 0
    price: Hourly = []
    """The mean over the homes."""
    wholesale_price: Hourly = []
    expected_kw: Hourly = []
    reported_kw: Hourly = []
    """The sum of what the gateways expect, where all have said."""
    allowance_kw: float = 0.0
    model: ResponseManifest | None = None
    training: bool = False
    warnings: tuple[str, ...] = ()


class HomePrices(BaseModel):
    start: datetime
    price: Hourly
    load_kw: Hourly


def _routes(pricing: Pricing, events: Events) -> APIRouter:
    routes, loop, clock = APIRouter(prefix="/pricing"), events.loop, events.clock

    @routes.get("")
    @loop.command
    def show_pricing() -> PricingView:
        now = clock()
        view = PricingView(start=from_epoch(hour_of(now) * HOUR_SECONDS))
        return view if pricing.pricer is None else _filled(view, pricing, now)

    @routes.get("/homes/{home}")
    def show_home_prices(home: str, past_hours: Annotated[int, Query(ge=0, le=24 * 400)] = 24) -> HomePrices:
        metered, _ = loop.call(pricing.ledger.read, [home], hour_of(clock()) - past_hours, past_hours + COMING_HOURS)
        if np.isnan(metered.price).all():
            raise HTTPException(404, f"no price was published to {home[:64]!r} for these hours")
        price, load_kw = to_wire_with_gaps(metered.price[0], 6), to_wire_with_gaps(metered.load_kw[0])
        return HomePrices(start=from_epoch(metered.start), price=price, load_kw=load_kw)

    return routes


def _filled(view: PricingView, pricing: Pricing, now: datetime) -> PricingView:
    members, hour, pricer = pricing.members(now), hour_of(now), pricing.pricer
    coming, wholesale = pricing.ledger.read([home.name for home in members], hour, COMING_HOURS)
    view.programme, view.homes, view.warnings = "retail", len(members), pricing.warnings()
    view.price = to_wire_with_gaps(mean_of_known(coming.price, np.nan), 6)
    view.wholesale_price = to_wire_with_gaps(mean_of_known(wholesale, np.nan), 6)
    expected_kw = np.full(COMING_HOURS, np.nan)
    if pricing.latest is not None and (quote := pricing.latest[1]).expected_kw is not None:
        expected_kw = window(quote.expected_kw, pricing.latest[0].hour, hour, COMING_HOURS)
        view.allowance_kw = round(quote.allowance_kw, 3)
    view.expected_kw, view.reported_kw = to_wire_with_gaps(expected_kw), to_wire_with_gaps(pricing.reported_kw(now))
    if isinstance(pricer, FleetPricer):
        view.programme, view.training = "fleet", pricer.job is not None
        view.model = pricer.current.manifest if pricer.current else None
    return view


PRICING = Registration(Pricing, _routes)
