"""An amount of import in certain hours, each day or month, beyond which a kWh costs more."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from hearth_runtime.timetable import DAY_SECONDS, Period, months_of, seconds_of_day
from sparse_lp.program import Floats, Indices

_STEP_SECONDS = 300


class Allowance(Period):
    kwh: float = Field(ge=0, le=1e7)
    per: Literal["day", "month"]
    surcharge: float = Field(gt=0, le=1e4)
    so_far_kwh: float = Field(0.0, ge=0, le=1e7)
    """For `plan` and `backtest`: what was used of it before the series. A running gateway has its own record."""

    def term_of(self, local_seconds: Floats) -> Indices:
        """The number of the day or the month. Hours that pass midnight belong to the day on which they start."""
        passes_midnight = seconds_of_day(self.end) <= seconds_of_day(self.start)
        days = ((local_seconds - passes_midnight * seconds_of_day(self.start)) // DAY_SECONDS).astype(np.int64)
        return days if self.per == "day" else months_of(days)

    def hours_by_term(self, local_starts: Floats, hours: Floats) -> Iterator[tuple[int, Floats]]:
        """For each day or month that these slots touch, the hours of each slot that count in it."""
        counts = np.ceil(3600 * hours / _STEP_SECONDS - 1e-9).astype(np.intp)
        slots = np.repeat(np.arange(len(hours)), counts)
        step_hours = (hours / counts)[slots]
        middles = local_starts[slots] + 3600 * step_hours * (
            np.arange(len(slots)) - (np.cumsum(counts) - counts)[slots] + 0.5
        )
        counted_hours, terms = step_hours * [self.covers(at) for at in middles.tolist()], self.term_of(middles)
        for term in np.unique(terms[counted_hours > 0]).tolist():
            yield term, np.bincount(slots, counted_hours * (terms == term), len(hours)).astype(float)

    def bill(self, local_starts: Floats, hours: Floats, grid_kw: Floats) -> float:
        """What these slots add in surcharges."""
        quotas = self.quotas(local_starts, hours, self.so_far_kwh)
        return sum(self.surcharge * max(float(each.hours @ grid_kw.clip(0)) - each.left_kwh, 0) for each in quotas)

    def quotas(self, local_starts: Floats, hours: Floats, used_kwh: float) -> list["Quota"]:
        """`used_kwh` belongs to the day or month in which the slots begin."""
        first = int(self.term_of(local_starts[:1])[0])
        return [
            Quota(term, counted, max(self.kwh - used_kwh * (term == first), 0), self.surcharge)
            for term, counted in self.hours_by_term(local_starts, hours)
        ]


@dataclass(frozen=True)
class Quota:
    """One day's or month's allowance, as far as a horizon may use it."""

    term: int
    hours: Floats
    """By slot, those that count."""
    left_kwh: float
    surcharge: float
