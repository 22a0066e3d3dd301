"""What an operator can ask of dispatch."""

from datetime import datetime
from itertools import groupby
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from aggregator.fleet.groups import FLEET, RequestedGroup
from aggregator.programs.views import range_of
from hearth_runtime.errors import InputError
from hearth_runtime.slots import SLOT, SLOT_SECONDS, SLOTS_A_DAY, Floats, slot_of, start_of, window
from protocol.messages import Price, Time

FleetPower = Annotated[float, Field(ge=-1e9, le=1e9)]
MOST_SLOTS = 31 * SLOTS_A_DAY
TOLERANCE_KW = 0.1


class DispatchRequest(BaseModel):
    """A limit on a group's mean grid power in each quarter-hour, a target for it, or a price to follow."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    limit_kw: FleetPower | None = None
    export_limit_kw: float | None = Field(None, ge=0, le=1e9, description="The most that may be fed in.")
    target_kw: tuple[FleetPower | None, ...] | None = Field(
        None,
        min_length=1,
        max_length=MOST_SLOTS,
        description="One value a quarter-hour, from `start`. Null asks for nothing in its quarter-hour.",
    )
    price: tuple[Price | None, ...] | None = Field(
        None,
        min_length=1,
        max_length=MOST_SLOTS,
        description="What a kWh costs the operator in each quarter-hour, or null. Homes move if it outweighs theirs.",
    )
    start: Time | None = Field(None, description="Rounded down to a quarter-hour. By default, now.")
    end: Time | None = Field(None, description="Rounded up to a quarter-hour. A limit with none lasts until cancelled.")
    group: RequestedGroup = FLEET

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(each is not None for each in (self.limit_kw, self.export_limit_kw, self.target_kw, self.price)) != 1:
            raise ValueError("give one of limit_kw, export_limit_kw, target_kw and price")
        if self.start and self.end and self.end <= self.start:
            raise ValueError("end must be after start")
        if (series := self.target_kw or self.price) and all(value is None for value in series):
            raise ValueError("every value is null, so nothing is asked")
        return self

    @property
    def kind(self) -> str:
        return "target" if self.target_kw else "prices" if self.price else "limit"

    @property
    def title(self) -> str:
        where = "" if self.group == FLEET else f" for {self.group}"
        if self.price:
            return f"Prices of {range_of(*self.price)} a kWh{where}"
        if self.export_limit_kw is not None:
            return f"Export limit of {range_of(self.export_limit_kw)} kW{where}"
        return f"{self.kind.capitalize()} of {range_of(*self.target_kw or [self.limit_kw])} kW{where}"

    def on_whole_slots(self, now: datetime) -> "DispatchRequest":
        start = start_of(slot_of(self.start or now))
        end = self.end and start_of(int(-(-self.end.timestamp() // SLOT_SECONDS)))
        request = self.model_copy(update={"start": start, "end": end})
        if not (spans := request.spans()):
            raise InputError("every value before the end is null, so nothing is asked")
        return request.model_copy(update={"end": spans[-1][1]})

    def placed(self, now: datetime) -> "DispatchRequest":
        if (request := self.on_whole_slots(now)).end is not None and request.is_over(now):
            raise InputError(f"the request ends at {request.end.isoformat()}, which has passed")
        return request

    def spans(self) -> list[tuple[datetime, datetime | None]]:
        """The start and end of each stretch in which something is asked. A request has none until it has a start."""
        if self.start is None:
            return []
        if (series := self.target_kw or self.price) is None:
            return [(self.start, self.end)]
        spans, start = list[tuple[datetime, datetime | None]](), self.start
        for is_null, run in groupby(series, lambda value: value is None):
            end = start + len(list(run)) * SLOT
            if not is_null and not self.is_over(start):
                spans.append((start, min(end, self.end or end)))
            start = end
        return spans

    def by_slot(self, first_slot: int, count: int) -> Floats:
        """The limit, target or price in each slot, with NaN where nothing is asked."""
        slots, begins = np.arange(first_slot, first_slot + count), slot_of(self.start) if self.start else first_slot
        lasts = (slots >= begins) & (slots < (slot_of(self.end) if self.end else np.inf))
        series, limit_kw = (
            self.target_kw or self.price,
            self.export_limit_kw if self.limit_kw is None else self.limit_kw,
        )
        asked = window(np.array(series, float), begins, first_slot, count) if series else np.array(limit_kw)
        return np.where(lasts, asked, np.nan)

    def is_over(self, now: datetime) -> bool:
        return self.end is not None and self.end <= now
