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
from protocol.messages import Identifier, Price, Time
from protocol.messages.load_control import MOST_TENDER_SLOTS, Sheds

FleetPower = Annotated[float, Field(ge=-1e9, le=1e9)]
MOST_SLOTS = 31 * SLOTS_A_DAY
TOLERANCE_KW = 0.1
_MissPrice = Annotated[float, Field(ge=0, le=1e6)]
MissPrices = _MissPrice | Annotated[tuple[_MissPrice | None, ...], Field(max_length=MOST_SLOTS)]


class Sale(BaseModel):
    """A reduction that a system operator has instructed. A series has one value a quarter-hour."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    tender_id: Identifier
    baseline_kw: tuple[FleetPower, ...] = Field(max_length=MOST_TENDER_SLOTS)
    shed_kw: Sheds
    price: tuple[Price, ...] = Field((), max_length=MOST_TENDER_SLOTS)

    @model_validator(mode="after")
    def _equal_lengths(self) -> Self:
        if len(self.baseline_kw) != len(self.shed_kw):
            raise ValueError("baseline_kw needs as many values as shed_kw")
        return self

    @property
    def limit_kw(self) -> tuple[float | None, ...]:
        return tuple(kw - shed if shed else None for kw, shed in zip(self.baseline_kw, self.shed_kw, strict=True))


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
    short_price: MissPrices | None = Field(
        None, description="What a kWh above a bought `target_kw` costs you: one value, or one for each of the target's."
    )
    long_price: MissPrices | None = Field(None, description="The same for a kWh below it.")
    sale: Sale | None = Field(None, description="The limit that an instruction has become.")
    start: Time | None = Field(None, description="Rounded down to a quarter-hour. By default, now.")
    end: Time | None = Field(None, description="Rounded up to a quarter-hour. A limit with none lasts until cancelled.")
    group: RequestedGroup = FLEET

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = self.limit_kw, self.export_limit_kw, self.target_kw, self.price, self.sale
        if sum(each is not None for each in kinds) != 1:
            raise ValueError("give one of limit_kw, export_limit_kw, target_kw and price")
        if self.start and self.end and self.end <= self.start:
            raise ValueError("end must be after start")
        if self.series and all(value is None for value in self.series):
            raise ValueError("every value is null, so nothing is asked")
        return self

    @model_validator(mode="after")
    def _prices_fit_the_target(self) -> Self:
        if (self.short_price is None) != (self.long_price is None) or (self.is_bought and not self.target_kw):
            raise ValueError("short_price and long_price go together, and with target_kw")
        for name, prices in ("short_price", self.short_price), ("long_price", self.long_price):
            if isinstance(prices, tuple) and self.target_kw:
                if len(prices) != len(self.target_kw):
                    raise ValueError(f"{name} has {len(prices)} values, and target_kw has {len(self.target_kw)}")
                if any(price is None and kw is not None for price, kw in zip(prices, self.target_kw, strict=True)):
                    raise ValueError(f"{name} is null in a quarter-hour that has a target")
        return self

    @property
    def series(self) -> tuple[float | None, ...] | None:
        return self.sale.limit_kw if self.sale else self.target_kw or self.price

    @property
    def is_bought(self) -> bool:
        return self.short_price is not None

    @property
    def kind(self) -> str:
        if self.sale:
            return "sale"
        return "target" if self.target_kw else "prices" if self.price else "limit"

    @property
    def title(self) -> str:
        where = "" if self.group == FLEET else f" for {self.group}"
        if self.sale:
            return f"Sold reduction of {range_of(*(round(kw, 1) for kw in self.sale.shed_kw if kw))} kW{where}"
        if self.is_bought and self.target_kw:
            bought_kw = (kw and round(kw, 1) for kw in self.target_kw)
            return f"Bought profile of {range_of(*bought_kw)} kW{where}"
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
        if (series := self.series) is None:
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
        series, limit_kw = self.series, self.export_limit_kw if self.limit_kw is None else self.limit_kw
        asked = window(np.array(series, float), begins, first_slot, count) if series else np.array(limit_kw)
        return np.where(lasts, asked, np.nan)

    def miss_prices(self, first_slot: int, count: int) -> Floats:
        """Of a kWh below the target and of one above, in each slot. NaN unless the target was bought."""
        begins, slots = slot_of(self.start) if self.start else first_slot, len(self.target_kw or ())
        sides = (np.full(slots, np.array(prices, float)) for prices in (self.long_price, self.short_price))
        return np.array([window(prices, begins, first_slot, count) for prices in sides])

    def is_over(self, now: datetime) -> bool:
        return self.end is not None and self.end <= now
