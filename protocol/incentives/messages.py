"""The messages of incentives. docs/protocol.md says when each is sent."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hearth_runtime.settings import ZoneName
from hearth_runtime.slots import SLOT_SECONDS
from protocol.messages import Count, Identifier, Message, Note, Part, Power, Room, Signal, Time
from protocol.messages.statement import hourly_pay
from protocol.models.bundles import Manifest, ModelMessage
from protocol.price_response.messages import HomeResponse

TASK = "incentive-response"
REMEMBERED_EVENTS, LONGEST_EVENT_HOURS = 15, 6
Rate = Annotated[float, Field(ge=0, le=1e6)]
Amount = Annotated[float, Field(ge=0, le=1e9)]
Outdoors = Annotated[float, Field(ge=-90, le=70)]


class IncentiveManifest(Manifest):
    format: Literal[1] = 1
    timezone: ZoneName
    state_size: int = Field(ge=1, le=1024)
    home_size: int = Field(ge=1, le=1024)
    rate_range: tuple[Rate, Rate] = Field(description="What it has learned from. So for the slope.")
    slope_range: tuple[Rate, Rate]


class IncentiveNetwork(ModelMessage):
    """Retained. What sets one home apart comes with that home's incentive."""

    type: Literal["incentive_model"] = "incentive_model"
    manifest: IncentiveManifest


class PastOffer(Part):
    start: Time
    hours: float = Field(gt=0, le=24)
    outdoor_c: Outdoors | None
    baseline_kw: Power
    rate: Rate
    slope: Rate
    reduction_kw: Power | None


class Incentive(Signal):
    """A mean of R kW below the baseline, from `start` until `expires`, earns (rate + slope R) R an hour."""

    type: Literal["incentive"] = "incentive"
    event: Count = Field(description="A later signal for the same event replaces this one.")
    announced: Time = Field(description="When the event's first offer was made.")
    rate: Rate
    slope: Rate
    baseline_kw: Power
    most_kw: Room | None = Field(None, description="No more than this is paid for. Zero takes the offer back.")
    outdoor_c: Outdoors | None = None
    response: HomeResponse | None = None
    past: tuple[PastOffer, ...] = Field((), max_length=REMEMBERED_EVENTS)

    @model_validator(mode="after")
    def _whole_slots(self) -> Self:
        if self.expires.timestamp() % SLOT_SECONDS or self.hours > LONGEST_EVENT_HOURS:
            raise ValueError(f"expires must be on a quarter-hour, at most {LONGEST_EVENT_HOURS} hours after start")
        return self

    @property
    def hours(self) -> float:
        return (self.expires - self.start).total_seconds() / 3600

    def earnings(self, reduction_kw: float) -> float:
        paid_kw = max(reduction_kw if self.most_kw is None else min(reduction_kw, self.most_kw), 0.0)
        return hourly_pay(self.rate, self.slope, paid_kw) * self.hours


class Pledge(Message):
    """A home's answer to an incentive. It sends another when it finds that it cannot keep to the last."""

    type: Literal["pledge"] = "pledge"
    signal_id: Identifier
    event: Count
    revision: Count = Field(0, description="Rises with each answer for the same event.")
    status: Literal["accepted", "declined"]
    reduction_kw: Room = Field(0.0, description="The mean that it plans below the baseline.")
    moved_kw: Room = Field(0.0, description="The part of that which it would not have done anyway.")
    cost: Amount = Field(0.0, description="What this costs above the home's own plan, before it is paid.")
    is_final: bool = Field(False, description="No better offer would change the answer.")
    modelled_kw: Room | None = Field(None, description="What the home's response model expects of the offer.")
    reason: Note = ""
