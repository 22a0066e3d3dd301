"""What the registry needs of a programme: how to make it, and its part of the API and the console."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

from fastapi import APIRouter, Header, Response

from aggregator.programs.base import Context, EventProgramme, Programme
from aggregator.programs.events import Events
from aggregator.programs.forms import EventForm
from aggregator.programs.views import Event, Preview

Key = Annotated[
    str | None, Header(max_length=200, description="Sent again with the same body, it gives the first one's event.")
]


def csv_file(name: str, text: str) -> Response:
    return Response(text, media_type="text/csv", headers={"Content-Disposition": f'attachment; filename="{name}.csv"'})


@dataclass(frozen=True)
class Registration:
    programme: type[Programme]
    routes: Callable[[Any, Events], APIRouter] | None = None
    """The programme's own routes. They take the place of the default, `POST /PATH/requests`."""
    forms: Mapping[str, EventForm] = field(default_factory=dict)
    """By their names in the console's addresses."""

    def routers(self, context: Context, events: Events) -> list[APIRouter]:
        programme = context.programmes[self.programme.name]
        routers = [self.routes(programme, events)] if self.routes else []
        if isinstance(programme, EventProgramme):
            routers.append(self._request_routes(programme, events))
        return routers

    def _request_routes(self, programme: EventProgramme[Any], events: Events) -> APIRouter:
        routes, request_type = APIRouter(prefix=programme.path, tags=["events"]), programme.request_type

        @routes.post("/preview", name=f"preview_{programme.name}")
        def preview(request: request_type) -> Preview:  # type: ignore[valid-type]
            return events.preview(request)

        if self.routes is None:

            @routes.post("/requests", status_code=201)
            def make_request(request: request_type, idempotency_key: Key = None) -> Event:  # type: ignore[valid-type]
                return events.find(events.submit(request, idempotency_key))

        return routes
