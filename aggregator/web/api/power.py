"""The fleet's power over a stretch of time: the past from the timeline, and the rest from the homes' word."""

from datetime import datetime

import numpy as np
from pydantic import BaseModel, Field

from aggregator.programs.dispatch.requests import fleet_bounds
from aggregator.service import Aggregator
from hearth_runtime.slots import Floats, slot_of, start_of, to_wire_with_gaps, window

Gappy = list[float | None]
LEAST_COVERAGE = 0.5
"""With fewer readings than this, a past quarter-hour is not known."""


class FleetPower(BaseModel):
    """One value for each quarter-hour from `start`, with null where there is none."""

    start: datetime
    metered_kw: Gappy = Field(description="Homes whose readings have not come are taken to be like the others.")
    expected_kw: Gappy
    baseline_kw: Gappy = Field(description="The sum of the homes' own plans.")
    min_kw: Gappy
    max_kw: Gappy


def fleet_power(aggregator: Aggregator, first_slot: int, count: int, now: datetime) -> FleetPower:
    past, picture = aggregator.store.timeline.read(first_slot, count), aggregator.forecaster.picture
    is_past = np.arange(first_slot, first_slot + count) < slot_of(now)

    def coming(kw: Floats) -> Floats:
        return window(kw, slot_of(picture.time), first_slot, count) if picture.homes else np.full(count, np.nan)

    def joined(before: Floats | float, after: Floats | float) -> Gappy:
        return to_wire_with_gaps(np.where(is_past, before, after), 2)

    min_kw, max_kw = fleet_bounds(aggregator.dispatch.requests.values(), first_slot, count)
    return FleetPower(
        start=start_of(first_slot),
        metered_kw=joined(np.where(past.coverage >= LEAST_COVERAGE, past.power_kw, np.nan), np.nan),
        expected_kw=joined(np.nan, coming(picture.expected_kw)),
        baseline_kw=joined(past.baseline_kw, coming(picture.baseline_kw)),
        min_kw=joined(past.min_kw, min_kw),
        max_kw=joined(past.max_kw, max_kw),
    )
