"""What happens to a simulated home whatever its gateway does."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from hearth_runtime.slots import Floats
from home_physics.solar import KW_PER_KWP_AND_W_M2


class Conditions(NamedTuple):
    """Means over one step."""

    load_kw: float
    pv_kw_per_kwp: float
    outdoor_c: float | None
    solar_w_m2: float


Surroundings = Callable[[float, float], Conditions]
"""Takes a step's start in epoch seconds, and its length."""


@dataclass(frozen=True)
class Day:
    """One value for each minute of the local clock."""

    load_kw: Floats
    pv_kw_per_kwp: Floats
    outdoor_c: Floats | None = None


Days = Callable[[date], Day]


class DayByDay:
    def __init__(self, days: Days, zone: ZoneInfo) -> None:
        self._days, self._zone = days, zone
        self._date, self._minutes = date.min, np.empty((0, 3))

    def __call__(self, start: float, seconds: float) -> Conditions:
        local = datetime.fromtimestamp(start, self._zone)
        if local.date() != self._date:
            self._date, day = local.date(), self._days(local.date())
            outdoor_c = np.full(len(day.load_kw), np.nan) if day.outdoor_c is None else day.outdoor_c
            self._minutes = np.stack([day.load_kw, day.pv_kw_per_kwp, outdoor_c], axis=1)
        first, minutes = local.hour * 60 + local.minute, int(seconds // 60)
        means = self._minutes[first : first + minutes].sum(axis=0) / minutes if minutes > 1 else self._minutes[first]
        load_kw, sun, outdoor = means.tolist()
        return Conditions(load_kw, sun, None if outdoor != outdoor else outdoor, sun / KW_PER_KWP_AND_W_M2)
