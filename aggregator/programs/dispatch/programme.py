"""Takes limits, targets and prices for the fleet's power, and the homes' replies to the schedules that follow."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np

from aggregator.fleet import outlook
from aggregator.fleet.groups import FLEET
from aggregator.fleet.homes import Home
from aggregator.programs.base import Context, EventProgramme
from aggregator.programs.calendar import Booking
from aggregator.programs.dispatch import repayment
from aggregator.programs.dispatch.preview import preview_of
from aggregator.programs.dispatch.requests import DispatchRequest, fleet_bounds
from aggregator.programs.dispatch.rounds import Rounds
from aggregator.programs.dispatch.schedules import SCHEDULE_LIFE, Problem, problem_of
from aggregator.programs.views import Description, Event, Preview, Progress
from aggregator.settlement.days import MeteredHome
from aggregator.settlement.measures import Measured
from aggregator.settlement.price_caps import PriceCaps
from aggregator.settlement.rules import Rules
from aggregator.settlement.unchecked import keep_if_unchecked
from aggregator.span import Span
from aggregator.store.books import Claim, day_claim
from aggregator.store.requests import Listed
from hearth_runtime.slots import SLOT, Floats, from_epoch, slot_of
from protocol.messages import Reply
from protocol.transport.codec import Refusal

_MOST_SETTLED_DAYS = 31


@dataclass(frozen=True)
class Forecast:
    """The fleet's power in each slot from `first_slot`, by the homes' latest word, beside what was asked."""

    first_slot: int
    expected_kw: Floats
    min_kw: Floats
    max_kw: Floats

    @property
    def shortfall_kw(self) -> Floats:
        return np.abs(self.expected_kw - np.clip(self.expected_kw, self.min_kw, self.max_kw))


class Dispatch(EventProgramme[DispatchRequest]):
    name, path, request_type, messages = "dispatch", "/dispatch", DispatchRequest, (Reply,)
    settlement_note = (
        "Schedules are repaid by the day, together with those of the day's other limits, targets and prices."
    )

    def __init__(self, context: Context, now: datetime) -> None:
        super().__init__(context, now)
        self._fleet, self._store = context.fleet, context.store
        self.requests, self.rounds = self._stored_requests(), Rounds(context, now)
        self._caps = PriceCaps(context.fleet, context.store.books)

    def step(self, now: datetime) -> None:
        # A clock that had jumped ahead has ended requests that still stand.
        requests = self._stored_requests() if slot_of(now) < self.rounds.slot else self.requests
        self.requests = {i: request for i, request in requests.items() if not request.is_over(now)}
        self.rounds.step(self.requests, now)

    def submit(self, prepared: DispatchRequest, now: datetime) -> int:
        return self.add(prepared.placed(now), now)

    def add(self, request: DispatchRequest, now: datetime) -> int:
        """A request that is on whole slots."""
        request_id = self._store.add_request(self.name, request.model_dump_json(), now)
        self.requests[request_id] = request
        self.rounds.begin_again(now)
        return request_id

    def cancel(self, request_id: int, now: datetime, ends_recovery: bool | None = None) -> None:
        self._store.cancel_request(request_id, now)
        self.rounds.begin_again(now, self.requests.pop(request_id))

    def preview(self, request: DispatchRequest, now: datetime) -> Callable[[], Preview]:
        request = request.placed(now)
        others = [each for each in self.requests.values() if each != request]
        problem, power = self.problem([*others, request], now), self.context.forecaster.next_day(now)
        return partial(preview_of, request, others, problem, power, now, self.context.cluster)

    def take(self, home: Home, reply: Reply, now: datetime) -> None:
        newest = home.signal if home.signal and home.signal.id == reply.signal_id else None
        if (expires := newest.expires if newest else self._store.signal_expiry(home.name, reply.signal_id)) is None:
            raise Refusal("malformed", f"no signal {reply.signal_id} was sent to this home")
        if expires <= now:
            raise Refusal("late", f"signal {reply.signal_id} expired at {expires.isoformat()}")
        if not self._store.add_reply(reply, now):
            raise Refusal("repeated", f"revision {reply.revision} of the reply to {reply.signal_id} is stored already")
        # A reply's start is the home's word, and must not reopen a day that is settled.
        if reply.own_kw is not None and abs(reply.start - now) <= SCHEDULE_LIFE + SLOT:
            zone = self.context.market.zone
            self._caps.claim(day_claim(self.name, home.name, reply.start, zone, self.is_event(reply.start)), now)
        if newest and (home.reply is None or home.reply.revision < reply.revision):
            home.reply = reply

    def measure(self, claim: Claim, meter: MeteredHome, rules: Rules) -> Measured:
        keep_if_unchecked(self._store.books, claim)
        return repayment.measure(self._store.sql, self._caps, claim, meter, rules)

    def bookings(self, now: datetime) -> Iterator[Booking]:
        for i, each in self.requests.items():
            if not each.is_over(now):
                yield Booking(i, Span((each.start or now).timestamp(), each.end.timestamp() if each.end else math.inf))

    def bounds(self, first_slot: int, count: int, group: str = FLEET) -> tuple[Floats, Floats]:
        return fleet_bounds(self.requests.values(), first_slot, count)

    def awaits_replies(self, now: datetime) -> bool:
        return self.rounds.awaits_replies(now)

    def describe(self, listed: Listed, now: datetime) -> Description:
        request = DispatchRequest.model_validate_json(listed.body)
        end = listed.end_of(start := request.start or from_epoch(listed.made), request.end)
        spans = request.model_copy(update={"start": start, "end": end}).spans()
        return Description(request.kind, request.title, request, start, end, spans=spans)

    def add_progress(self, progress: Progress, listed: Listed, now: datetime) -> None:
        if progress.is_open:
            asked = [home for home in self._fleet if home.schedule(now)]
            progress.answers = Counter(home.reply.status if home.reply else "not answered" for home in asked)
            resumes = next((start for start, end in progress.spans if end is None or end > now), now)
            if progress.start <= now < resumes:
                progress.notes = [f"it asks for nothing until {resumes.astimezone(UTC).isoformat()}"]

    def claimed_as(self, event: Event, now: datetime) -> list[str]:
        last = min(event.end or now, now) - timedelta(seconds=1)
        times = (max(last - timedelta(hours=12 * back), event.start) for back in range(2 * _MOST_SETTLED_DAYS))
        return sorted({day_claim(self.name, "", at, self.context.market.zone).event for at in times if at <= last})

    def membership(self, home: Home, now: datetime) -> str:
        return "schedules" if outlook.is_flexible(home, now) else ""

    def forecast(self, now: datetime) -> Forecast:
        expected_kw = [outlook.expected_kw(home, now) for home in self._fleet if outlook.is_counted(home, now)]
        slot, count = slot_of(now), outlook.HORIZON_SLOTS
        return Forecast(slot, sum(expected_kw, np.zeros(count)), *self.bounds(slot, count))

    def problem(self, requests: Collection[DispatchRequest], now: datetime) -> Problem:
        """As a first round would have it."""
        counted = [home for home in self._fleet if outlook.is_counted(home, now)]
        movable = [home for home in counted if outlook.is_flexible(home, now)]
        return problem_of(movable, [home for home in counted if not outlook.is_flexible(home, now)], requests, now)

    def is_event(self, at: datetime) -> bool:
        """Something is asked at this time, for less than a day on end. Anything longer is the homes' normal life."""
        spans = (span for request in self.requests.values() for span in request.spans())
        return any(end and start <= at < end < start + timedelta(days=1) for start, end in spans)

    def _stored_requests(self) -> dict[int, DispatchRequest]:
        stored = self._store.uncancelled_requests(self.name)
        return {i: DispatchRequest.model_validate_json(body) for i, body in stored.items()}
