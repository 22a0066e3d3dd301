"""OpenADR's part of the HTTP API."""

from fastapi import APIRouter, HTTPException

from aggregator.openadr.view import OpenAdrView
from aggregator.web.api.parameters import Now, Service

routes = APIRouter(tags=["openadr"])


@routes.get("/openadr", name="show_openadr")
def openadr_view(aggregator: Service, now: Now) -> OpenAdrView:
    if aggregator.openadr is None:
        raise HTTPException(404, "OpenADR is off. Add [openadr] to the settings")
    return aggregator.loop.call(aggregator.openadr.view, now)
