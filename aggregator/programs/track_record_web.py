"""How often previews have held, in the HTTP API."""

from fastapi import APIRouter

from aggregator.programs.events import Events
from aggregator.programs.registration import Registration
from aggregator.programs.track_record import Held, TrackRecord


def _routes(record: TrackRecord, events: Events) -> APIRouter:
    routes = APIRouter(tags=["events"])

    @routes.get("/previews")
    @events.loop.command
    def show_previews() -> list[Held]:
        """How often delivery and cost fell within the previewed ranges, for each kind of event."""
        return record.held()

    return routes


TRACK_RECORD = Registration(TrackRecord, _routes)
