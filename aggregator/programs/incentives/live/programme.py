"""Takes requests to buy a reduction, and runs each one's rounds."""

from collections.abc import Callable
from datetime import datetime, timedelta

import numpy as np

from aggregator.programs.incentives.live.bargaining import Bargaining, Desk
from aggregator.programs.incentives.live.records import IncentiveRecord, IncentiveRequest
from aggregator.programs.incentives.live.tables import NAME
from aggregator.settlement.days import Span
from hearth_runtime.errors import InputError
from hearth_runtime.slots import SLOT, Floats, from_epoch, slot_of, slot_starts, start_of
from protocol.incentives.messages import Pledge
from protocol.transport.codec import Refusal

KEPT_FOR, LEAST_NOTICE, FURTHEST = timedelta(days=7), timedelta(minutes=4), timedelta(days=366)
WAIT_AFTER_START = timedelta(seconds=30)
"""For the homes to connect again. Only those that are online get an offer."""


class Incentives:
    def __init__(self, desk: Desk, now: datetime) -> None:
        self.desk, self.learner = desk, desk.learner
        stored = desk.store.incentives.ending_after((now - KEPT_FOR).timestamp())
        self.events = {request_id: Bargaining(request_id, record, desk, now) for request_id, record in stored.items()}
        self._ready_at = now + WAIT_AFTER_START * bool(stored)
        self.check_sheds: Callable[[Span, datetime], None] = lambda *_: None
        """A kWh must not be paid for by both programmes."""

    def placed(self, request: IncentiveRequest, now: datetime) -> IncentiveRequest:
        earliest = start_of(slot_of(now + LEAST_NOTICE - timedelta(microseconds=1))) + SLOT
        request = request.model_copy(update={"start": (start := request.start or earliest)})
        if not earliest <= start <= now + FURTHEST:
            raise InputError(f"start: must be from {earliest.isoformat()}, so that homes can answer, and within a year")
        self.check_free(request.span, now)
        self.check_sheds(request.span, now)
        return request

    def submit(self, request: IncentiveRequest, now: datetime) -> int:
        request = self.placed(request, now)
        with self.desk.store.transaction():
            request_id = self.desk.store.add_request(NAME, request.model_dump_json(), now)
            self.desk.store.incentives.save(
                request_id, record := IncentiveRecord(request=request, aim_kw=request.target_kw)
            )
        self.events[request_id] = Bargaining(request_id, record, self.desk, now)
        return request_id

    def check_free(self, span: Span, now: datetime) -> None:
        for event in self.events.values():
            if event.record.phase(now) != "over" and (taken := event.record.request.span).overlaps(span):
                times = " to ".join(from_epoch(epoch).isoformat() for epoch in taken)
                raise InputError(f"request {event.id} buys a reduction from {times}. Cancel it, or choose another time")

    def take(self, home: str, pledge: Pledge, now: datetime) -> None:
        if pledge.event not in self.events:
            raise Refusal("late", f"event {pledge.event} is not known")
        self.events[pledge.event].take(home, pledge, now)

    def moved_kw(self, first_slot: int, count: int) -> Floats:
        """What the homes have pledged to draw less than they would have."""
        moved_kw, starts = np.zeros(count), slot_starts(first_slot, count)
        for event in self.events.values():
            span = event.record.request.span
            if not event.record.cancelled and (applies := (span.start <= starts) & (starts < span.end)).any():
                moved_kw[applies] += sum(p.pledge.moved_kw for p in event.parties.values() if p.pledge and p.pledged_kw)
        return moved_kw

    def forget(self, home: str) -> None:
        """The store has forgotten it already."""
        self.learner.reload()
        for event in self.events.values():
            event.parties.pop(home, None)

    def step(self, now: datetime) -> None:
        self.learner.step(now)
        oldest = (now - KEPT_FOR).timestamp()
        self.events = {i: event for i, event in self.events.items() if event.record.request.span.end > oldest}
        if not (coming := [e for e in self.events.values() if e.record.request.span.end > now.timestamp()]):
            return
        for home in self.desk.fleet:
            if home.may_lack_incentives:
                home.may_lack_incentives = False
                for event in coming:
                    event.repeat_to(home.name, now)
        if not now < self._ready_at <= now + WAIT_AFTER_START:
            for event in coming:
                event.step(now)
