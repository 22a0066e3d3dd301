"""What is kept of an event: the request, how the rounds stand, and each home's offer and answer."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

from pydantic import BaseModel, Field

from aggregator.fleet.groups import FLEET, RequestedGroup
from aggregator.programs.incentives.decision import Terms
from aggregator.programs.views import range_of
from aggregator.span import Span
from protocol.incentives.messages import LONGEST_EVENT_HOURS, Incentive, Pledge
from protocol.messages import SlotStart

NOTICE_MINUTES, ROUNDS = 180, 4
Phase = Literal["waiting", "offered", "running", "over"]


class IncentiveRequest(Terms):
    start: SlotStart | None = Field(None, description="By default the first quarter-hour that leaves time to answer.")
    minutes: int = Field(ge=15, le=60 * LONGEST_EVENT_HOURS, multiple_of=15)
    notice_minutes: int = Field(
        NOTICE_MINUTES, ge=5, le=720, description="The offer goes out this long before, or at once."
    )
    rounds: int = Field(ROUNDS, ge=1, le=10, description="The most offers that a home is made.")
    group: RequestedGroup = FLEET
    control_share: float = Field(0, ge=0, le=0.5, description="Of the homes, held out by lot as a control group.")

    @property
    def span(self) -> Span:
        start = self.start.timestamp() if self.start else 0.0
        return Span(start, start + 60 * self.minutes)

    @property
    def title(self) -> str:
        return f"Incentive for {range_of(self.target_kw)} kW"


class IncentiveRecord(BaseModel):
    request: IncentiveRequest
    announced: datetime | None = None
    last_sent: datetime | None = None
    rounds: int = 0
    awards: int = 0
    aim_kw: float = 0.0
    room_kw: float | None = None
    """The most that fits under the export limits, if they are known when the first offer is made."""
    model: str | None = None
    notes: tuple[str, ...] = ()
    cancelled: datetime | None = None

    @property
    def terms(self) -> IncentiveRequest:
        """The request, with a target that fits."""
        return self.request.model_copy(update={"target_kw": min(self.request.target_kw, self.room_kw or math.inf)})

    def phase(self, now: datetime) -> Phase:
        span = self.request.span
        if self.cancelled or now.timestamp() >= span.end:
            return "over"
        return "running" if now.timestamp() >= span.start else "offered" if self.announced else "waiting"

    def is_to_be_announced(self, now: datetime) -> bool:
        ahead = now + timedelta(minutes=self.request.notice_minutes)
        return self.phase(now) == "waiting" and ahead.timestamp() >= self.request.span.start


@dataclass
class Party:
    """One home in one event."""

    baseline_kw: float
    signal: Incentive | None = None
    pledge: Pledge | None = None
    """The newest, which may answer an earlier signal."""
    able_kw: float = 0.0
    """What it pledged before there was a cap."""
    earlier: tuple[Incentive, ...] = ()
    """The offers that `signal` has replaced."""
    counted_share: float = 1.0
    """Of its pledge, by what it has delivered before."""

    @property
    def has_answered(self) -> bool:
        return self.signal is None or (self.pledge is not None and self.pledge.signal_id == self.signal.id)

    @property
    def pledged_kw(self) -> float:
        return self.pledge.reduction_kw if self.pledge and self.pledge.status == "accepted" else 0.0

    @property
    def may_give_more(self) -> bool:
        return self.signal is None or (self.has_answered and not (self.pledge and self.pledge.is_final))
