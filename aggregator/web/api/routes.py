"""The overview, homes and models in the HTTP API."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel

from aggregator.learning.lifecycle import ModelView
from aggregator.programs.events import Events
from aggregator.service import Aggregator
from aggregator.web.api import homes
from aggregator.web.api.models import models_of
from aggregator.web.api.overview import Overview, overview
from hearth_runtime.slots import Clock

Count = Annotated[int | None, Query(ge=0, le=10**9)]


class Released(BaseModel):
    ended: list[int]


def fleet_routes(aggregator: Aggregator, events: Events, clock: Clock) -> APIRouter:
    routes = APIRouter(tags=["fleet"])

    @routes.get("/overview")
    def show_overview() -> Overview:
        return overview(aggregator, events, clock())

    @routes.get("/homes")
    def show_homes(search: str = "", show: homes.Show = "all", skip: Count = 0, limit: Count = None) -> homes.Homes:
        return homes.find_homes(aggregator, clock(), search, show, skip or 0, limit)

    @routes.get("/homes/{home}")
    def show_home(home: str) -> homes.HomeDetail:
        return homes.detail_of(aggregator, home, clock())

    @routes.get("/models")
    def show_models() -> list[ModelView]:
        return models_of(aggregator)

    @routes.post("/release")
    def release_every_home() -> Released:
        """Ends every event at once, and refuses new ones until `resume`."""
        return Released(ended=events.release_all())

    @routes.post("/resume", status_code=204)
    def resume() -> None:
        events.resume()

    return routes
