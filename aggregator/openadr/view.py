"""What the operator sees of OpenADR. Names and errors may hold a utility's words, so a page must escape them."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel

from aggregator.openadr.known import Known
from aggregator.openadr.reconciler import Reconciler
from aggregator.openadr.wire import FOREVER
from aggregator.store.openadr import MadeRequest, ReportRow, ReportState
from hearth_runtime.slots import from_epoch

Status = Literal["coming", "active", "held", "declined", "ended", "cancelled", "refused"]


class ReportView(BaseModel):
    name: str
    type: str
    start: datetime
    end: datetime
    state: ReportState
    tries: int
    error: str | None


class EventView(BaseModel):
    id: str
    name: str
    programme: str
    priority: int | None
    status: Status
    cause: str | None
    """Why it is refused or held."""
    notes: list[str]
    start: datetime | None
    end: datetime | None
    payloads: list[str]
    requests: list[int]
    cancelled_requests: list[int]
    """By the operator."""
    reports: list[ReportView]


class OpenAdrView(BaseModel):
    url: str
    connection: Literal["connecting", "connected", "failing"]
    last_poll: datetime | None
    """The last that worked."""
    last_error: str | None
    last_error_time: datetime | None
    warning: str | None
    events: list[EventView]


def event_view(
    known: Known, reconciler: Reconciler, requests: list[MadeRequest], reports: list[ReportRow], now: float
) -> EventView:
    event, timing, held = known.event, known.event.timing, reconciler.held.get(known.event.id)
    to_come = [made for made in requests if made.ends > now]
    declined = [made for made in to_come if made.cancelled is not None]
    status: Status
    if event.refusal:
        status = "refused"
    elif timing is None or (known.gone is not None and known.gone < timing.end):
        status = "cancelled"
    elif now >= timing.end:
        status = "ended"
    elif held:
        status = "held"
    elif declined and all(made.cancelled is not None for made in to_come):
        status = "declined"
    else:
        status = "coming" if now < timing.start else "active"
    notes = list(event.left_out)
    if event.id in reconciler.outranked:
        notes.append("it gives way where another event overlaps")
    if declined:
        notes.append("what an operator has cancelled of it is not followed until the utility changes it")
    return EventView(
        id=event.id,
        name=event.name,
        programme=event.programme,
        priority=event.priority,
        status=status,
        cause=event.refusal or held,
        notes=notes,
        start=from_epoch(timing.start) if timing else None,
        end=from_epoch(timing.end) if timing and timing.end < FOREVER else None,
        payloads=list(event.steps),
        requests=[made.id for made in requests if made.cancelled is None],
        cancelled_requests=[made.id for made in requests if made.cancelled is not None],
        reports=[
            ReportView(
                name=row.name, type=row.payload, start=from_epoch(row.starts), end=from_epoch(row.ends),
                state=row.state, tries=row.tries, error=row.error,
            )
            for row in reports
        ],
    )  # fmt: skip
