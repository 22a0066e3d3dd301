"""Lends the on/off units to bids."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import partial

import numpy as np
from pydantic import Field

from aggregator.programs.base import Context
from aggregator.programs.load_control.event import DEFAULT_REBOUND
from aggregator.programs.load_control.live import forecast
from aggregator.programs.load_control.live.outcomes import outcomes
from aggregator.programs.load_control.live.programme import LoadControl
from aggregator.programs.load_control.live.records import ShedRecord
from aggregator.programs.load_control.live.requests import (
    RECOVERY_MINUTES,
    SLOT_MINUTES,
    ShedRequest,
    Window,
    minute_of,
)
from aggregator.programs.load_control.methods import Method
from aggregator.programs.registration import Registration
from aggregator.programs.suppliers import Sold, Supplier, Supply
from hearth_runtime.settings import Section
from hearth_runtime.slots import SLOT_HOURS, to_wire
from protocol.messages.load_control import Instruction, Tender


class ShedTerms(Section):
    precondition_minutes: int = Field(0, ge=0, le=360)
    recovery_minutes: int = Field(RECOVERY_MINUTES, ge=0, le=720)
    rebound: float = Field(DEFAULT_REBOUND, ge=1, le=100)
    method: Method = Method.STACK


class ShedSupplier(Supplier):
    name = "shed_supplier"

    def __init__(self, context: Context, now: datetime) -> None:
        super().__init__(context, now)
        self._terms: ShedTerms = context.settings["bids"]
        self._sheds = context.programmes.of(LoadControl)

    def check_free(self, tender: Tender, now: datetime) -> None:
        self._sheds.check_free(self._window(tender).placed(now), now)

    def supply(self, tender: Tender, share: float, now: datetime) -> Callable[[], Supply]:
        """A multiple of the need's own shape, since what is shed in one quarter-hour cannot be shed in the next."""
        window, members, minute = self._window(tender), self._sheds.available(now), minute_of(now)
        room, cluster = self._sheds.room(window, members, now), self.context.cluster
        rate = self.context.settlement.rules.load_control_rate

        def find() -> Supply:
            most = forecast.capacity(members, window, minute, np.array(tender.need_kw), cluster).within(room)
            offered, limit = replace(most, shed_kw=share * most.shed_kw), "; ".join(most.limited_by)
            if offered.why_void:
                return Supply(0 * most.shed_kw, [0], limit)
            request = ShedRequest(**window.model_dump(), shed_kw=to_wire(offered.shed_kw))
            cost = outcomes(members, request, offered, minute, rate, cluster).cost.mean()
            return Supply(offered.shed_kw, [max(float(cost / offered.shed_kw.sum() / SLOT_HOURS), rate)], limit)

        return find

    def prepare(
        self, tender: Tender, instruction: Instruction, now: datetime
    ) -> Callable[[], Callable[[datetime], int]]:
        window = self._window(tender).model_dump()
        forecast_of = self._sheds.prepare(
            ShedRequest(**window, shed_kw=instruction.shed_kw, method=self._terms.method), now
        )
        sale = {"tender_id": tender.id, "price": instruction.price}
        return lambda: partial(self._sheds.submit, forecast_of().model_copy(update=sale))

    def sold(self, tender_id: str) -> Sold | None:
        return next((_sold(each) for each in self._sheds.records.values() if each.tender_id == tender_id), None)

    def _window(self, tender: Tender) -> Window:
        timing = self._terms.model_dump(include={"precondition_minutes", "recovery_minutes", "rebound"})
        return Window(start=tender.start, minutes=SLOT_MINUTES * len(tender.need_kw), **timing)


def _sold(record: ShedRecord) -> Sold:
    if record.is_cancelled:
        return Sold(np.zeros(len(record.promised_kw)), "it was cancelled")
    return Sold(np.array(record.promised_kw), "; ".join(record.limited_by))


SHED_SUPPLIER = Registration(ShedSupplier)
