"""How the API and the console show the events of any programme."""

from datetime import datetime
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, Field

from aggregator.fleet.groups import FLEET
from aggregator.programs.fleet_forecast import FleetPower

Phase = Literal["planned", "running", "recovering", "over", "cancelled"]
Spans = list[tuple[datetime, datetime | None]]


class Description(NamedTuple):
    """What a programme says of one of its requests."""

    kind: str
    title: str
    request: BaseModel
    start: datetime
    end: datetime | None
    is_recovering: bool = False
    spans: Spans | None = None
    """Only for a request that has gaps."""
    group: str = FLEET


class Event(BaseModel):
    id: int
    kind: str
    title: str
    group: str = FLEET
    phase: Phase
    start: datetime
    end: datetime | None = Field(description="As it was asked, or when it was cancelled.")
    spans: Spans = Field(description="The start and end of each stretch in which something is asked.")
    request: dict[str, Any] = Field(description="As the programme's own route takes it.")
    made: datetime
    made_by: str
    cancelled: datetime | None = Field(None, description="A shed stays open after that, for its recovery.")

    @property
    def is_open(self) -> bool:
        return self.phase not in ("over", "cancelled")


class Progress(Event):
    power: FleetPower = Field(description="Around the event, for at most two days.")
    answers: dict[str, int] = Field({}, description="Homes by their answer, or in a shed its units.")
    answered_by: str = Field("home", description="What `answers` counts.")
    asked_kw: float | None = Field(None, description="The mean reduction, if one is asked for. So the next two.")
    promised_kw: float | None = None
    delivered_kw: float | None = Field(None, description="So far, where devices report it. Else it is settled.")
    notes: list[str] = Field([])


class Preview(BaseModel):
    title: str
    start: datetime
    end: datetime | None
    homes: int = Field(description="That would be asked.")
    power: FleetPower = Field(description="For the next 24 hours. `expected_kw` is with this request.")
    reduction_kw: float | None = Field(description="The mean below the baseline while it lasts.")
    shortfall_kw: float | None = Field(description="The most by which a quarter-hour misses what is asked.")
    cost: float | None = Field(description="What the homes would be paid, in their currency.")
    comfort: str
    notes: list[str]


def range_of(*values: float | None) -> str:
    """For a title."""
    asked = [each for each in values if each is not None]
    return " to ".join(dict.fromkeys(f"{round(each, 4):.10g}" for each in (min(asked), max(asked))))
