"""OpenADR's part of the HTTP API."""

from fastapi import APIRouter, HTTPException

from aggregator.openadr.view import OpenAdrView
from aggregator.service import Aggregator
from hearth_runtime.slots import Clock


def openadr_routes(aggregator: Aggregator, clock: Clock) -> APIRouter:
    routes = APIRouter(tags=["openadr"])

    @routes.get("/openadr")
    def show_openadr() -> OpenAdrView:
        if aggregator.openadr is None:
            raise HTTPException(404, "OpenADR is off. Add [openadr] to the settings")
        return aggregator.loop.call(aggregator.openadr.view, clock())

    return routes
