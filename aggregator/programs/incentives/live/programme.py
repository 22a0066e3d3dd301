"""Takes requests to buy a reduction, and runs each one's rounds."""

from collections import Counter
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import partial

import numpy as np

from aggregator.fleet.groups import FLEET
from aggregator.fleet.homes import Home
from aggregator.fleet.membership.plausibility import Figure
from aggregator.learning.lifecycle import ModelView
from aggregator.programs.base import Context, EventProgramme
from aggregator.programs.calendar import Booking
from aggregator.programs.incentives.live import payment, views
from aggregator.programs.incentives.live.bargaining import Bargaining
from aggregator.programs.incentives.live.members import Members
from aggregator.programs.incentives.live.preview import preview_of, sample
from aggregator.programs.incentives.live.records import IncentiveRecord, IncentiveRequest
from aggregator.programs.incentives.live.rounds import Standing
from aggregator.programs.incentives.live.tables import NAME
from aggregator.programs.views import Delivery, Description, Event, Following, HomeBounds, Preview, Progress
from aggregator.settlement.days import MeteredHome
from aggregator.settlement.measures import Measured
from aggregator.settlement.rules import Rules
from aggregator.span import Span
from aggregator.store import Store
from aggregator.store.books import Claim
from aggregator.store.requests import Listed
from hearth_runtime.errors import InputError
from hearth_runtime.slots import SLOT, Floats, from_epoch, slot_of, slot_starts, start_of
from protocol.incentives.messages import Pledge
from protocol.transport.codec import Refusal

KEPT_FOR, LEAST_NOTICE, FURTHEST = timedelta(days=7), timedelta(minutes=4), timedelta(days=366)
WAIT_AFTER_START = timedelta(seconds=30)
"""For the homes to connect again. Only those that are online get an offer."""


class Incentives(EventProgramme[IncentiveRequest]):
    name, path, request_type, messages = NAME, "/incentives", IncentiveRequest, (Pledge,)

    def __init__(self, context: Context, now: datetime) -> None:
        super().__init__(context, now)
        self.members = Members(context)
        self.model, self.events = self.members.model, dict[int, Bargaining]()
        self.recall(now)
        self._ready_at = now + WAIT_AFTER_START if self.events else now

    def recall(self, time: datetime) -> None:
        for i, body in self.context.store.requests.records_ending_after(NAME, (time - KEPT_FOR).timestamp()).items():
            if i not in self.events:
                self.events[i] = Bargaining(i, IncentiveRecord.model_validate_json(body), self.members, time)

    def placed(self, request: IncentiveRequest, now: datetime) -> IncentiveRequest:
        earliest = start_of(slot_of(now + LEAST_NOTICE - timedelta(microseconds=1))) + SLOT
        request = request.model_copy(update={"start": (start := request.start or earliest)})
        if not earliest <= start <= now + FURTHEST:
            raise InputError(f"start: must be from {earliest.isoformat()}, so that homes can answer, and within a year")
        self.context.calendar.check_free(request.span, now, request.group)
        return request

    def submit(self, prepared: IncentiveRequest, now: datetime) -> int:
        record, store = self._record_of(prepared, now), self.context.store
        with store.transaction():
            request_id = store.add_request(NAME, record.request.model_dump_json(), now)
            event = Bargaining(request_id, record, self.members, now)
            event.save()
        self.events[request_id] = event
        return request_id

    def preview(self, request: IncentiveRequest, now: datetime) -> Callable[[], Preview]:
        record, power = self._record_of(request, now), self.context.forecaster.next_day(now, request.group)
        return partial(preview_of, record, sample(self.members, record.request, now), power)

    def _record_of(self, request: IncentiveRequest, now: datetime) -> IncentiveRecord:
        room_kw, cut = self.members.room_kw(request := self.placed(request, now), now)
        record = IncentiveRecord(request=request, room_kw=room_kw, notes=(cut,) if cut else ())
        record.aim_kw = record.terms.target_kw
        return record

    def cancel(self, request_id: int, now: datetime, ends_recovery: bool | None = None) -> None:
        self.events[request_id].cancel(now)

    def bookings(self, now: datetime) -> Iterator[Booking]:
        for i, event in self.events.items():
            if event.record.phase(now) != "over":
                request, kw = event.record.request, 0 if event.record.announced else event.record.aim_kw
                objection = f"request {i} buys a reduction from {request.span}. Cancel it, or choose another time"
                yield Booking(i, request.span, objection, request.group, kw)

    def paid_homes(self, span: Span) -> set[str]:
        events = (e for e in self.events.values() if e.record.request.span.overlaps(span) and not e.record.cancelled)
        return {home for event in events for home, party in event.parties.items() if party.signal}

    def describe(self, listed: Listed, now: datetime) -> Description:
        request = IncentiveRecord.model_validate_json(listed.body).request
        start, end = map(from_epoch, request.span)
        return Description("incentive", request.title, request, start, listed.end_of(start, end), group=request.group)

    def delivery(self, store: Store, listed: Listed, event: Event, settled_kw: float | None, now: datetime) -> Delivery:
        found = super().delivery(store, listed, event, settled_kw, now)
        if IncentiveRecord.model_validate_json(listed.body).announced:
            found.promised_kw = views.promised_kw(store.sql, listed.id)
        return found

    def part_in(self, store: Store, home: str, event: Event, span: Span) -> str:
        return views.part_in(store, home, event)

    def following(self, home: Home, now: datetime) -> Following | None:
        return views.following(self.events.values(), home.name, now)

    def home_bounds(self, store: Store, home: str, first_slot: int, count: int) -> HomeBounds:
        return views.home_bounds(store.sql, home, first_slot, count)

    def add_progress(self, progress: Progress, listed: Listed, now: datetime) -> None:
        held = self.events.get(listed.id)
        record = held.record if held else IncentiveRecord.model_validate_json(listed.body)
        parties = held.parties if held else self.members.tables.parties(listed.id)
        progress.asked_kw = record.request.target_kw
        progress.answers = Counter(
            each.pledge.status if each.pledge else "not answered" for each in parties.values() if each.signal
        )
        progress.notes = [*record.notes, *Standing(record, parties).shortfall()]

    def figures(self, message: Pledge, max_kw: float) -> Iterator[Figure]:
        yield "the pledge in kW", max(message.reduction_kw, message.moved_kw), 2 * max_kw

    def take(self, home: Home, message: Pledge, now: datetime) -> None:
        if message.event not in self.events:
            raise Refusal("late", f"event {message.event} is not known")
        self.events[message.event].take(home.name, message, now)

    def greet(self, home: Home) -> None:
        if any(home.name in event.parties for event in self.events.values()):
            self.members.may_lack_offers.add(home.name)

    def measure(self, claim: Claim, meter: MeteredHome, rules: Rules) -> Measured:
        return payment.measure(claim, meter, rules, self.context.calendar.repaid_kwh(claim.home, claim.span))

    def membership(self, home: Home, now: datetime) -> str:
        return "incentives" if home.health.incentives else ""

    def models(self) -> list[ModelView]:
        return [self.model.view(sum(home.health.incentives for home in self.context.fleet), self.model.verdict)]

    def stop(self) -> None:
        self.model.stop()

    def moved_kw(self, first_slot: int, count: int, group: str = FLEET) -> Floats:
        moved_kw, starts = np.zeros(count), slot_starts(first_slot, count)
        for event in self.events.values():
            span = event.record.request.span
            if not event.record.cancelled and (applies := (span.start <= starts) & (starts < span.end)).any():
                parties = filter(None, (event.parties.get(home.name) for home in self.context.fleet.within(group)))
                moved_kw[applies] += sum(p.pledge.moved_kw for p in parties if p.pledge and p.pledged_kw)
        return moved_kw

    def forget(self, home: str) -> None:
        self.model.reload()
        self.members.may_lack_offers.discard(home)
        for event in self.events.values():
            event.parties.pop(home, None)

    def step(self, now: datetime) -> None:
        self.model.step(now)
        oldest = (now - KEPT_FOR).timestamp()
        self.events = {i: event for i, event in self.events.items() if event.record.request.span.end > oldest}
        if not (coming := [e for e in self.events.values() if e.record.request.span.end > now.timestamp()]):
            return
        lacking, self.members.may_lack_offers = sorted(self.members.may_lack_offers), set()
        for home in lacking:
            for event in coming:
                event.repeat_to(home, now)
        if not now < self._ready_at <= now + WAIT_AFTER_START:
            for event in coming:
                event.step(now)
