"""How often previews have held, in the HTTP API."""

from fastapi import APIRouter

from aggregator.programs.events import Events
from aggregator.programs.preview_log import Held, PreviewLog
from aggregator.programs.registration import Registration


def _routes(record: PreviewLog, events: Events) -> APIRouter:
    routes = APIRouter(tags=["events"])

    @routes.get("/previews")
    @events.loop.command
    def show_previews() -> list[Held]:
        """How often delivery and cost fell within the previewed ranges, for each kind of event."""
        return record.held()

    return routes


PREVIEW_LOG = Registration(PreviewLog, _routes)
