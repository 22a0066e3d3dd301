"""What some homes paid and drew, on one grid of equal steps."""

from dataclasses import dataclass, replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from hearth_runtime.slots import Floats, on_local_clock

DAY_SECONDS = 86400


@dataclass(frozen=True)
class Metered:
    homes: tuple[str, ...]
    start: float
    """In epoch seconds."""
    step_minutes: int
    price: Floats
    outdoor_c: Floats
    load_kw: Floats
    """All three by home and step, with NaN for a gap."""

    @property
    def steps(self) -> int:
        return int(self.load_kw.shape[1])

    @property
    def steps_a_day(self) -> int:
        return 1440 // self.step_minutes

    def time_of(self, step: int) -> float:
        return self.start + 60 * self.step_minutes * step

    def span(self, first: int, stop: int) -> "Metered":
        """The result may reach beyond either end, and has gaps there."""

        def cut(values: Floats) -> Floats:
            part = np.full((len(values), stop - first), np.nan)
            low, high = max(first, 0), min(stop, self.steps)
            if low < high:
                part[:, low - first : high - first] = values[:, low:high]
            return part

        series = cut(self.price), cut(self.outdoor_c), cut(self.load_kw)
        return Metered(self.homes, self.time_of(first), self.step_minutes, *series)

    def take(self, rows: NDArray[Any]) -> "Metered":
        homes = tuple(np.array(self.homes, dtype=object)[rows])
        return replace(
            self, homes=homes, price=self.price[rows], outdoor_c=self.outdoor_c[rows], load_kw=self.load_kw[rows]
        )

    def local_seconds(self, zone: ZoneInfo) -> Floats:
        """Each step's start, in seconds since 1970 by the local clock."""
        return on_local_clock(np.array([self.time_of(step) for step in range(self.steps)]), zone)
