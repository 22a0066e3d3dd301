"""What an operator can ask of dispatch, and the bounds on fleet power that follow."""

from collections.abc import Iterable
from datetime import datetime
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, model_validator

from protocol.errors import InputError
from protocol.messages import Price, Time
from protocol.slots import SLOT, SLOT_SECONDS, SLOTS_A_DAY, Floats, slot_of, start_of, window

FleetPower = Annotated[float, Field(ge=-1e9, le=1e9)]


class Request(BaseModel):
    """A limit on the fleet's mean grid power in each quarter-hour, a target for it, or a price to follow."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    limit_kw: FleetPower | None = None
    target_kw: tuple[FleetPower, ...] | None = Field(
        None, min_length=1, max_length=31 * SLOTS_A_DAY, description="One value a quarter-hour, from `start`."
    )
    price: tuple[Price, ...] | None = Field(
        None,
        min_length=1,
        max_length=31 * SLOTS_A_DAY,
        description="What a kWh costs the operator in each quarter-hour. Homes move where that outweighs theirs.",
    )
    start: Time | None = Field(None, description="Rounded down to a quarter-hour. By default, now.")
    end: Time | None = Field(None, description="Rounded up to a quarter-hour. A limit with none lasts until cancelled.")

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(each is not None for each in (self.limit_kw, self.target_kw, self.price)) != 1:
            raise ValueError("give one of limit_kw, target_kw and price")
        if self.start and self.end and self.end <= self.start:
            raise ValueError("end must be after start")
        return self

    def on_whole_slots(self, now: datetime) -> "Request":
        start = start_of(slot_of(self.start or now))
        end = self.end and start_of(int(-(-self.end.timestamp() // SLOT_SECONDS)))
        if series := self.target_kw or self.price:
            last = start + len(series) * SLOT
            end = min(end or last, last)
        return self.model_copy(update={"start": start, "end": end})

    def placed(self, now: datetime) -> "Request":
        if (request := self.on_whole_slots(now)).end is not None and request.is_over(now):
            raise InputError(f"the request ends at {request.end.isoformat()}, which has passed")
        return request

    def is_over(self, now: datetime) -> bool:
        return self.end is not None and self.end <= now


def fleet_bounds(requests: Iterable[Request], first_slot: int, count: int) -> tuple[Floats, Floats]:
    """In an overlap the lowest limit holds, a later target replaces an earlier, and no target lifts a limit."""
    limit_kw, target_kw = np.full(count, np.inf), np.full(count, np.nan)
    for request in requests:
        begins, applies = _span(request, first_slot, count)
        if request.limit_kw is not None:
            limit_kw[applies] = np.minimum(limit_kw[applies], request.limit_kw)
        elif request.target_kw is not None:
            target_kw[applies] = window(np.array(request.target_kw), begins, first_slot, count)[applies]
    max_kw = np.fmin(limit_kw, target_kw)
    return np.where(np.isnan(target_kw), -np.inf, max_kw), max_kw


def fleet_price(requests: Iterable[Request], first_slot: int, count: int) -> Floats:
    """NaN where there is none. In an overlap a later price replaces an earlier."""
    price = np.full(count, np.nan)
    for request in requests:
        if request.price is not None:
            begins, applies = _span(request, first_slot, count)
            price[applies] = window(np.array(request.price), begins, first_slot, count)[applies]
    return price


def _span(request: Request, first_slot: int, count: int) -> tuple[int, NDArray[np.bool_]]:
    slots, begins = np.arange(first_slot, first_slot + count), slot_of(request.start) if request.start else first_slot
    return begins, (slots >= begins) & (slots < (slot_of(request.end) if request.end else np.inf))
