"""What an operator can ask of load control."""

from datetime import datetime
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from aggregator.fleet.groups import FLEET, RequestedGroup
from aggregator.programs.load_control.event import DEFAULT_REBOUND
from aggregator.programs.load_control.hdde.search import Search
from aggregator.programs.load_control.methods import Method
from aggregator.programs.load_control.units import Indices
from aggregator.programs.views import range_of
from aggregator.span import Span
from hearth_runtime.errors import InputError
from hearth_runtime.slots import Floats, from_epoch
from protocol.messages.load_control import MinuteStart, Sheds

SLOT_MINUTES = 15
NOTICE_MINUTES = 6
"""Homes are steered from this long before a shed, so that slow thermostats can be told in time."""
MODELLED_MINUTES = 24 * 60
RECOVERY_MINUTES = 120
LEAST_KW = 0.05
"""A shed that can promise no more than this is refused."""


def minute_of(time: datetime) -> int:
    return int(time.timestamp() // 60)


class Window(BaseModel):
    """The homes and the times of a shed. Minutes are counted from the Unix epoch."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    start: MinuteStart | None = Field(None, description="By default, as soon as can be.")
    minutes: int = Field(ge=1, le=720)
    precondition_minutes: int = Field(0, ge=0, le=360, description="Pre-cool or pre-heat for this long before it.")
    recovery_minutes: int = Field(RECOVERY_MINUTES, ge=0, le=720)
    rebound: float = Field(DEFAULT_REBOUND, ge=1, le=100, description="The cap outside the shed, times the baseline.")
    group: RequestedGroup = FLEET

    @property
    def lead_minutes(self) -> int:
        return max(self.precondition_minutes, NOTICE_MINUTES)

    @property
    def shed_minutes(self) -> range:
        assert self.start is not None
        return range(first := minute_of(self.start), first + self.minutes)

    @property
    def steered_minutes(self) -> range:
        return range(self.shed_minutes.start - self.lead_minutes, self.shed_minutes.stop + self.recovery_minutes)

    @property
    def shed_span(self) -> Span:
        return Span(60 * self.shed_minutes.start, 60 * self.shed_minutes.stop)

    @property
    def steered_span(self) -> Span:
        return Span(60 * self.steered_minutes.start, 60 * self.steered_minutes.stop)

    @property
    def slot_of_shed_minute(self) -> Indices:
        """Counted from the shed's first quarter-hour."""
        return np.asarray(np.array(self.shed_minutes) // SLOT_MINUTES - self.shed_minutes.start // SLOT_MINUTES)

    def by_minute(self, slot_kw: Floats) -> Floats:
        """For each steered minute, and NaN outside the shed."""
        edges = self.lead_minutes, self.recovery_minutes
        return np.pad(np.asarray(slot_kw, float)[self.slot_of_shed_minute], edges, constant_values=np.nan)

    def by_slot(self, minute_kw: Floats) -> Floats:
        """The reverse of `by_minute`. NaN is left out of a mean."""
        kw, slots = minute_kw[self.lead_minutes :][: self.minutes], self.slot_of_shed_minute
        known = np.bincount(slots, np.isfinite(kw))
        return np.asarray(np.bincount(slots, np.nan_to_num(kw)) / np.where(known > 0, known, np.nan))

    def placed(self, now: datetime) -> Self:
        earliest = from_epoch(60 * (minute_of(now) + self.lead_minutes))
        window = self.model_copy(update={"start": self.start or from_epoch(earliest.timestamp() + 60)})
        if window.steered_minutes.start < minute_of(now):
            notice = f"the shed needs {self.lead_minutes} minutes' notice"
            raise InputError(f"{notice}, so it can start at {earliest.isoformat()} or later")
        if window.shed_minutes.stop > minute_of(now) + MODELLED_MINUTES:
            raise InputError("the shed must end within 24 hours, since homes forecast no further")
        return window


class ShedRequest(Window):
    shed_kw: Annotated[float, Field(gt=0, le=1e9)] | Sheds = Field(
        description="Below the baseline: one value, or one for each quarter-hour that the shed touches."
    )
    method: Method = Method.STACK
    generations: int = Field(Search.generations, ge=0, le=5000, description="For hdde.")

    @model_validator(mode="after")
    def _fits_its_slots(self) -> Self:
        if isinstance(self.shed_kw, tuple):
            if self.start is None:
                raise ValueError("a list of shed_kw needs a start")
            if len(self.shed_kw) != (count := int(self.slot_of_shed_minute[-1]) + 1):
                raise ValueError(f"shed_kw has {len(self.shed_kw)} values, and the shed touches {count} quarter-hours")
            if not any(self.shed_kw):
                raise ValueError("shed_kw is 0 in every quarter-hour")
        return self

    @property
    def slot_kw(self) -> Floats:
        return np.zeros(self.slot_of_shed_minute[-1] + 1) + self.shed_kw

    @property
    def title(self) -> str:
        return f"Shed {range_of(*np.atleast_1d(self.shed_kw))} kW"

    def ending_at(self, minute: int) -> Self:
        cut = self.model_copy(update={"minutes": minute - self.shed_minutes.start})
        if isinstance(self.shed_kw, tuple):
            cut = cut.model_copy(update={"shed_kw": self.shed_kw[: cut.slot_of_shed_minute[-1] + 1]})
        return cut
