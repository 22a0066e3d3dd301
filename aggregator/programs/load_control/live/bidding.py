"""Answers a system operator: bids for its tenders, and events for its instructions."""

import logging
from collections.abc import Callable
from concurrent.futures import Future
from datetime import datetime

import numpy as np
from pydantic import Field

from aggregator.programs.base import Context, Programme
from aggregator.programs.load_control.event import DEFAULT_REBOUND
from aggregator.programs.load_control.live import forecast
from aggregator.programs.load_control.live.forecast import Forecast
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
from aggregator.store.audit import acting_as
from hearth_runtime.errors import InputError
from hearth_runtime.settings import Section
from hearth_runtime.slots import to_wire
from protocol.messages import Message, Price
from protocol.messages.load_control import Bid, BidStep, Confirmation, Instruction, Tender
from protocol.transport.codec import Refusal
from protocol.trust.invitation import SYSTEM_OPERATOR

log = logging.getLogger(__name__)

_MOST_OPEN_TENDERS = 16
_MOST_JOBS = 4
"""Tenders must leave workers free for the rounds of dispatch."""


class BidSettings(Section):
    prices: tuple[Price, ...] = Field(min_length=1, max_length=32)
    margin: float = Field(0.9, gt=0, le=1)
    precondition_minutes: int = Field(0, ge=0, le=360)
    recovery_minutes: int = Field(RECOVERY_MINUTES, ge=0, le=720)
    rebound: float = Field(DEFAULT_REBOUND, ge=1, le=100)
    method: Method = Method.STACK


class Bidding(Programme):
    name = "bidding"

    def __init__(self, context: Context, now: datetime) -> None:
        super().__init__(context, now)
        self._settings: BidSettings = context.settings["bids"]
        self.messages = (Tender, Instruction) if self._settings else ()
        self._events = context.programmes.of(LoadControl)
        self._inbox: list[Tender | Instruction] = []
        self._bids: dict[str, tuple[Window, Bid]] = {}
        self._jobs: dict[str, tuple[Future[Forecast], Callable[[Forecast, datetime], None]]] = {}

    def take_from_operator(self, message: Tender | Instruction) -> None:
        if len(self._inbox) + len(self._jobs) >= _MOST_OPEN_TENDERS:
            raise Refusal("overload", "tenders arrive faster than they can be answered")
        self._inbox.append(message)

    def step(self, now: datetime) -> None:
        waiting, self._inbox = self._inbox, []
        for message in waiting:
            if isinstance(message, Instruction):
                self._follow(message, now)
            elif len(self._jobs) < _MOST_JOBS:
                self._bid(message, now)
            else:
                self._inbox.append(message)
        for tender_id in [tender_id for tender_id, (job, _) in self._jobs.items() if job.done()]:
            job, finish = self._jobs.pop(tender_id)
            finish(job.result(), now)

    def _bid(self, tender: Tender, now: datetime) -> None:
        """A multiple of the need's own shape, since what is shed in one quarter-hour cannot be shed in the next."""
        if tender.id in self._bids:
            return self._send(self._bids[tender.id][1])
        if tender.id in self._jobs:
            return None
        timing = self._settings.model_dump(include={"precondition_minutes", "recovery_minutes", "rebound"})
        window = Window(start=tender.start, minutes=SLOT_MINUTES * len(tender.need_kw), **timing)
        try:
            self._events.check_free(window.placed(now), now)
            if not any(tender.need_kw):
                raise InputError("nothing is needed")
        except InputError as error:
            return self._send(Bid(tender_id=tender.id, steps=(), reason=str(error)[:300]))

        def finish(capacity: Forecast, _now: datetime) -> None:
            prices = sorted(self._settings.prices) if capacity.shed_kw.any() else []
            step_kw = to_wire(capacity.shed_kw * self._settings.margin / len(self._settings.prices))
            steps = tuple(BidStep(price=price, shed_kw=step_kw) for price in prices)
            bid = Bid(tender_id=tender.id, steps=steps, reason="" if steps else "; ".join(capacity.limited_by))
            self._bids = dict([*self._bids.items(), (tender.id, (window, bid))][-_MOST_OPEN_TENDERS:])
            self._send(bid)

        arguments = self._events.available(now), window, minute_of(now), np.array(tender.need_kw)
        self._jobs[tender.id] = self.context.workers.submit(forecast.capacity, *arguments, self.context.cluster), finish
        return None

    def _follow(self, instruction: Instruction, now: datetime) -> None:
        tender_id = instruction.tender_id
        for record in self._events.records.values():
            if record.tender_id == tender_id:
                return self._confirm(record, instruction)
        if tender_id in self._jobs:
            return None
        try:
            request = self._request(instruction, now)
        except InputError as error:
            return self._decline(instruction, error)

        def finish(delivery: Forecast, now: datetime) -> None:
            record = ShedRecord(request=request, tender_id=tender_id, price=instruction.price)
            record.expect(delivery)
            try:
                with acting_as(SYSTEM_OPERATOR):
                    log.info("tender %s is request %d", tender_id, self._events.submit(record, now))
            except InputError as error:
                return self._decline(instruction, error)
            return self._confirm(record, instruction)

        arguments = self._events.available(now), request, minute_of(now)
        self._jobs[tender_id] = self.context.workers.submit(forecast.delivery, *arguments, self.context.cluster), finish
        return None

    def _request(self, instruction: Instruction, now: datetime) -> ShedRequest:
        window, bid = self._bids.get(instruction.tender_id, (None, None))
        if window is None or bid is None or not bid.steps:
            raise InputError("no bid stands for this tender")
        offered_kw = np.sum([step.shed_kw for step in bid.steps], axis=0)
        if len(instruction.shed_kw) != len(offered_kw):
            raise InputError(f"shed_kw has {len(instruction.shed_kw)} values, and the tender has {len(offered_kw)}")
        if not any(shed_kw := to_wire(np.minimum(instruction.shed_kw, offered_kw))):
            raise InputError("nothing is asked")
        return ShedRequest(**window.model_dump(), shed_kw=shed_kw, method=self._settings.method).placed(now)

    def _confirm(self, record: ShedRecord, instruction: Instruction) -> None:
        shed_kw = to_wire(np.array(record.promised_kw) * (not record.is_cancelled))
        is_short = sum(shed_kw) < 0.999 * sum(instruction.shed_kw)
        reason = (
            "it was cancelled" if record.is_cancelled else "; ".join(record.limited_by) or "it is more than the bid"
        )
        self._send(Confirmation(tender_id=instruction.tender_id, shed_kw=shed_kw, reason=reason if is_short else ""))

    def _decline(self, instruction: Instruction, error: InputError) -> None:
        nothing = (0.0,) * len(instruction.shed_kw)
        self._send(Confirmation(tender_id=instruction.tender_id, shed_kw=nothing, reason=str(error)[:300]))

    def _send(self, message: Message) -> None:
        self.context.link.publish(self.context.topics.to_operator(message.type), message)
