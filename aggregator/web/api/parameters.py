"""The parameters that routes share. FastAPI fills them for the API, and the console passes them itself."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import Depends, Query, Request

from aggregator.programs.events import Events
from aggregator.service import Aggregator


async def _aggregator(request: Request) -> Any:
    return request.app.state.aggregator


async def _events(request: Request) -> Any:
    return request.app.state.events


async def _now(request: Request) -> Any:
    return request.app.state.events.clock()


Service = Annotated[Aggregator, Depends(_aggregator)]
AllEvents = Annotated[Events, Depends(_events)]
Now = Annotated[datetime, Depends(_now)]
Count = Annotated[int | None, Query(ge=0, le=10**9)]
