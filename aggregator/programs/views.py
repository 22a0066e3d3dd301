"""How the API and the console show the events of any programme, and a home's part in them."""

from datetime import datetime
from statistics import NormalDist
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, Field

from aggregator.fleet.alarms import Alarm
from aggregator.fleet.groups import FLEET
from aggregator.programs.fleet_forecast import FleetPower
from hearth_runtime.slots import Floats

Phase = Literal["planned", "running", "recovering", "over", "cancelled"]
Spans = list[tuple[datetime, datetime | None]]
Range = tuple[float, float]
DEVIATIONS = 2.0
"""From a range's middle to its ends. Each of two figures is then inside 19 times in 20, and both 9 times in 10."""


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

    @property
    def stands(self) -> bool:
        """False if it was cancelled before its start."""
        return self.cancelled is None or self.cancelled > self.start


class Outcome(NamedTuple):
    """What a preview is judged by. A figure that cannot be known is None."""

    reduction_kw: float | None
    cost: float | None


class Previewed(BaseModel):
    """The ranges with which an event was made, and what came of it once it is settled."""

    reduction_range_kw: Range | None
    cost_range: Range | None
    reduction_kw: float | None = None
    cost: float | None = None

    @property
    def held(self) -> list[bool | None]:
        """Whether the reduction and the cost are within their ranges."""
        pairs = (self.reduction_range_kw, self.reduction_kw), (self.cost_range, self.cost)
        return [None if ends is None or came is None else ends[0] <= came <= ends[1] for ends, came in pairs]


class Delivery(BaseModel):
    """What an event promised and what came of it, by one measure."""

    measure: Literal["mean reduction", "mean power", "peak import", "peak export"] = Field(
        "mean reduction", description="Of the next two. A peak is a quarter-hour's, and is promised as the most."
    )
    promised_kw: float | None = None
    delivered_kw: float | None = Field(None, description="So far. Null until something of it has been measured.")
    source: str = Field("", description="What measures the delivery.")


class Progress(Delivery, Event):
    power: FleetPower = Field(description="Around the event, for at most two days.")
    answers: dict[str, int] = Field({}, description="Homes by their answer, or in a shed its units.")
    answered_by: str = Field("home", description="What `answers` counts.")
    asked_kw: float | None = Field(None, description="The mean reduction, if one is asked for.")
    alarms: list[Alarm] = Field([], description="Of its group, while it lasted.")
    notes: list[str] = Field([])
    previewed: Previewed | None = None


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
    reduction_range_kw: Range | None = Field(None, description="The least and the most that are likely.")
    cost_range: Range | None = None


class Following(BaseModel):
    """What a home follows in place of its own plan."""

    label: str
    detail: str


class Device(BaseModel):
    """As far as its gateway has described it."""

    name: str
    kind: str
    state: str


class HomeBounds(NamedTuple):
    """One value for each quarter-hour, and NaN where there is none."""

    baseline_kw: Floats
    min_kw: Floats
    max_kw: Floats


def mean_of(values: Floats) -> float | None:
    """Of those that are known, to the watt."""
    return round(float(np.nanmean(values)), 3) if np.isfinite(values).any() else None


def likely_range(draws: Floats, doubt: float = 0.0, least: float = -np.inf) -> Range:
    """Of simulated outcomes. `doubt` is the standard deviation of what the simulation leaves out."""
    tail = NormalDist().cdf(-DEVIATIONS)
    middle, ends = np.mean(draws), np.quantile(draws, [tail, 1 - tail])
    low, high = np.maximum(middle + np.hypot(ends - middle, DEVIATIONS * doubt) * [-1, 1], least).round(4).tolist()
    return low, high


def range_of(*values: float | None) -> str:
    """For a title."""
    asked = [each for each in values if each is not None]
    return " to ".join(dict.fromkeys(f"{round(each, 4):.10g}" for each in (min(asked), max(asked))))
