"""What is stored of an event: the fleet's figures, and each unit's share in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

import numpy as np
from pydantic import BaseModel

from aggregator.programs.load_control.live.forecast import Forecast
from aggregator.programs.load_control.live.members import Key
from aggregator.programs.load_control.live.requests import ShedRequest, minute_of
from aggregator.store import Share, Store
from hearth_runtime.slots import Floats, to_wire

EFFORT_HALF_LIFE = timedelta(days=14)
Phase = Literal["waiting", "preparing", "shedding", "recovering", "over"]


class ShedRecord(BaseModel):
    request: ShedRequest
    tender_id: str | None = None
    price: tuple[float, ...] = ()
    """What a system operator pays for a kWh, in each quarter-hour of the shed. So for the next two."""
    promised_kw: tuple[float, ...] = ()
    baseline_kw: tuple[float, ...] = ()
    limited_by: tuple[str, ...] = ()
    units: int = 0
    dropped_out: int = 0
    delivered_kw: list[float | None] = []
    """The baseline less the units' power, in each steered minute so far."""
    is_cancelled: bool = False

    def expect(self, forecast: Forecast) -> None:
        count = len(self.request.slot_kw)
        self.promised_kw, self.baseline_kw = to_wire(forecast.shed_kw[:count]), to_wire(forecast.baseline_kw[:count])
        self.units, self.limited_by = forecast.units, tuple(forecast.limited_by)

    def phase(self, now: datetime) -> Phase:
        minute, steered, shed = minute_of(now), self.request.steered_minutes, self.request.shed_minutes
        if self.is_cancelled or minute >= steered.stop:
            return "over"
        if minute < shed.start:
            return "waiting" if minute < steered.start else "preparing"
        return "shedding" if minute in shed else "recovering"

    def delivered_by_minute(self) -> Floats:
        missing = len(self.request.steered_minutes) - len(self.delivered_kw)
        return np.array(self.delivered_kw + [None] * missing, float)


@dataclass(frozen=True)
class Shares:
    keys: Sequence[Key]
    baseline_kw: Floats
    """By quarter-hour from the first that is steered, and unit."""
    effort_hours: Floats
    """The share of the way from the setpoint to the band's edge, times the hours spent there."""
    shed_kwh: Floats
    cost: Floats
    """What the event has added to the home's bill."""

    @classmethod
    def load(cls, store: Store, request_id: int) -> "Shares | None":
        if not (rows := store.shares(request_id)):
            return None
        homes, units, baselines, *figures = zip(*rows, strict=True)
        return cls(list(zip(homes, units, strict=True)), np.array(baselines).T, *map(np.array, figures))

    def rows(self) -> list[Share]:
        figures = (
            values.tolist() for values in (self.baseline_kw.T.round(3), self.effort_hours, self.shed_kwh, self.cost)
        )
        return [Share(*key, *rest) for key, *rest in zip(self.keys, *figures, strict=True)]


def past_effort_hours(store: Store, keys: Sequence[Key], before_request: int, now: datetime) -> Floats:
    efforts = dict.fromkeys(keys, 0.0)
    for request_id, home, unit, hours, updated in store.efforts_since(now - 6 * EFFORT_HALF_LIFE):
        if (home, unit) in efforts and request_id != before_request:
            efforts[home, unit] += hours * 0.5 ** max((now - updated) / EFFORT_HALF_LIFE, 0)
    return np.array(list(efforts.values()))
