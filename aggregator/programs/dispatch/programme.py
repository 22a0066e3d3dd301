"""Runs dispatch in rounds: allocate, send schedules, read the replies, and hand any shortfall to other homes."""

import logging
from collections.abc import Callable, Collection
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np

from aggregator.fleet.homes import Fleet, Home
from aggregator.fleet.signals import Signals
from aggregator.programs.dispatch import outlook
from aggregator.programs.dispatch.requests import DispatchRequest, fleet_bounds, fleet_price
from aggregator.programs.dispatch.schedules import (
    RESERVE_DEVIATIONS,
    Drafts,
    Problem,
    draft_schedules,
    problem_of,
    spread_kw,
)
from aggregator.store import Store
from hearth_runtime.slots import Floats, hours_left_in_slot, slot_of, start_of

log = logging.getLogger(__name__)

NAME = "dispatch"
WAIT_FOR_OFFERS = timedelta(seconds=20)
WAIT_FOR_REPLIES = timedelta(seconds=10)
WAIT_FOR_UNREAD = timedelta(seconds=20)
"""Either wait goes on for this long while messages are unread, since a home is not to blame for the service's queue."""
QUICK_ROUNDS, PAUSE_AFTER_QUICK_ROUNDS = 3, timedelta(seconds=120)
TOLERANCE_KW = 0.1
_LAST_USEFUL_HOURS = 20 / 3600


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


@dataclass
class _SlotRounds:
    slot: int
    times: list[datetime] = field(default_factory=list)
    asked: set[str] = field(default_factory=set)
    pinned: set[str] = field(default_factory=set)
    """Homes that did not accept. Each keeps its schedule and does what it can, and is not asked again in this slot."""
    fixed_kw: dict[str, Floats] = field(default_factory=dict)
    """What the last round took the homes that it could not move to draw."""


@dataclass(frozen=True)
class _Round:
    rounds: _SlotRounds
    movable: list[Home]
    fixed_kw: dict[str, Floats]
    drafts: Future[Drafts]


class Dispatch:
    def __init__(
        self, fleet: Fleet, store: Store, signals: Signals, workers: Executor, now: datetime, cluster: Executor
    ) -> None:
        self.cluster = cluster
        self._fleet, self._store, self._signals, self._workers = fleet, store, signals, workers
        self._under_way: _Round | None = None
        self.requests = self._stored_requests()
        self._serves_a_cancelled = False
        """The homes' schedules were made for a request that has been cancelled since."""
        self._rounds = _SlotRounds(slot_of(now))
        self._offers_due = now + WAIT_FOR_OFFERS
        self._retry_at = now
        self.has_unread: Callable[[], bool] = lambda: False

    def submit(self, request: DispatchRequest, now: datetime) -> int:
        return self.add(request.placed(now), now)

    def add(self, request: DispatchRequest, now: datetime) -> int:
        """A request that is on whole slots."""
        request_id = self._store.add_request(NAME, request.model_dump_json(), now)
        self.requests[request_id] = request
        self._rounds = _SlotRounds(slot_of(now))
        return request_id

    def cancel(self, request_id: int, now: datetime) -> None:
        self._store.cancel_request(request_id, now)
        start = self.requests.pop(request_id).start or now
        self._serves_a_cancelled |= slot_of(start) < slot_of(now) + outlook.HORIZON_SLOTS
        self._rounds = _SlotRounds(slot_of(now))

    def forecast(self, now: datetime) -> Forecast:
        expected_kw = [outlook.expected_kw(home, now) for home in self._fleet if outlook.is_counted(home, now)]
        return Forecast(slot_of(now), sum(expected_kw, np.zeros(outlook.HORIZON_SLOTS)), *self.bounds(now))

    def problem(self, requests: Collection[DispatchRequest], now: datetime) -> Problem:
        """As a first round would have it."""
        counted = [home for home in self._fleet if outlook.is_counted(home, now)]
        movable = [home for home in counted if outlook.is_flexible(home, now)]
        return problem_of(movable, [home for home in counted if not outlook.is_flexible(home, now)], requests, now)

    def is_event(self, at: datetime) -> bool:
        """Something is asked at this time, for less than a day on end. Anything longer is the homes' normal life."""
        spans = (span for request in self.requests.values() for span in request.spans())
        return any(end and start <= at < end < start + timedelta(days=1) for start, end in spans)

    def step(self, now: datetime) -> None:
        if self._rounds.slot != (slot := slot_of(now)):
            # A clock that had jumped ahead has ended requests that still stand.
            self.requests = self._stored_requests() if slot < self._rounds.slot else self.requests
            self._rounds, self._offers_due = _SlotRounds(slot), start_of(slot) + WAIT_FOR_OFFERS
        self.requests = {i: request for i, request in self.requests.items() if not request.is_over(now)}
        # New schedules for the other requests cannot be stored, and the old ones must not stay.
        is_stuck = self._serves_a_cancelled and bool(self._store.deferred.fault)
        if is_stuck or (np.isinf(self.bounds(now)).all() and np.isnan(self._price(now)).all()):
            if released := self._signals.release(self._fleet, now):
                log.info("dispatch: released %d homes", released)
        elif self._under_way is None and not now < self._retry_at <= now + WAIT_FOR_REPLIES and self._round_is_due(now):
            # The pause stays in force only if the round fails.
            self._retry_at = now + WAIT_FOR_REPLIES
            self._under_way = self._begin_round(now)
        if (finished := self._under_way) is not None and finished.drafts.done():
            self._under_way, self._retry_at = None, now + WAIT_FOR_REPLIES
            # A new request, a cancellation or a new slot has made it worthless.
            if finished.rounds is self._rounds:
                self._finish_round(finished, now)
            self._retry_at = now

    def _stored_requests(self) -> dict[int, DispatchRequest]:
        return {
            i: DispatchRequest.model_validate_json(body) for i, body in self._store.uncancelled_requests(NAME).items()
        }

    def bounds(self, now: datetime) -> tuple[Floats, Floats]:
        return fleet_bounds(self.requests.values(), slot_of(now), outlook.HORIZON_SLOTS)

    def _price(self, now: datetime) -> Floats:
        return fleet_price(self.requests.values(), slot_of(now), outlook.HORIZON_SLOTS)

    def _round_is_due(self, now: datetime) -> bool:
        rounds = self._rounds
        if hours_left_in_slot(now) < _LAST_USEFUL_HOURS:
            return False
        if not rounds.times:
            offered = [outlook.current_offer(home, now) is not None for home in self._fleet if home.can_be_asked(now)]
            return any(offered) and (all(offered) or self._is_past(self._offers_due, now))
        if len(rounds.times) >= QUICK_ROUNDS and now - rounds.times[-QUICK_ROUNDS] < PAUSE_AFTER_QUICK_ROUNDS:
            return False
        if self.awaits_replies(now):
            return False
        movable, fixed = self._movable_and_fixed(now)
        if any(home.name not in rounds.asked for home in movable):
            return True
        changed = rounds.fixed_kw.keys() != {home.name for home in fixed} or any(
            np.abs(outlook.expected_kw(home, now) - rounds.fixed_kw[home.name]).max() > TOLERANCE_KW for home in fixed
        )
        return changed and self._is_at_risk(now)

    def awaits_replies(self, now: datetime) -> bool:
        if not (rounds := self._rounds).times:
            return False
        awaited = (home for home in self._fleet if home.name in rounds.asked and home.name not in rounds.pinned)
        is_late = self._is_past(rounds.times[-1] + WAIT_FOR_REPLIES, now)
        return not is_late and any(home.reply is None for home in awaited)

    def _is_past(self, due: datetime, now: datetime) -> bool:
        return now >= due + WAIT_FOR_UNREAD * self.has_unread()

    def _movable_and_fixed(self, now: datetime) -> tuple[list[Home], list[Home]]:
        movable, fixed, rounds = [], [], self._rounds
        for home in self._fleet:
            accepted = home.reply and home.reply.status == "accepted"
            willing = home.name not in rounds.pinned and (accepted or home.name not in rounds.asked)
            if willing and outlook.is_flexible(home, now):
                movable.append(home)
            elif outlook.is_counted(home, now):
                fixed.append(home)
        return movable, fixed

    def _is_at_risk(self, now: datetime) -> bool:
        """In this slot. A later one is split again anyway."""
        homes, slot = [home for home in self._fleet if outlook.is_counted(home, now)], slot_of(now)
        expected_kw = sum(outlook.expected_now_kw(home, now, slot) for home in homes)
        min_kw, max_kw = (float(bound[0]) for bound in self.bounds(now))
        if np.isfinite(min_kw):
            # Homes keep small misses to themselves, so a sum of that size is noise, and not worth a round.
            return bool(abs(expected_kw - np.clip(expected_kw, min_kw, max_kw)) > TOLERANCE_KW * np.sqrt(len(homes)))
        room_kw = max_kw - expected_kw
        return bool(room_kw < RESERVE_DEVIATIONS * spread_kw(outlook.uncertainties_kw(homes, now))[0])

    def _begin_round(self, now: datetime) -> _Round:
        movable, fixed = self._movable_and_fixed(now)
        fixed_kw = {home.name: outlook.expected_kw(home, now) for home in fixed}
        problem = problem_of(movable, fixed, self.requests.values(), now)
        drafts = self._workers.submit(draft_schedules, problem, self.cluster)
        return _Round(self._rounds, movable, fixed_kw, drafts)

    def _finish_round(self, finished: _Round, now: datetime) -> None:
        rounds, drafts, signals = self._rounds, finished.drafts.result(), []
        for home, draft in zip(finished.movable, drafts.schedules, strict=True):
            # While the split was worked out, a home may have been revoked or set aside.
            if home.offer is not None:
                signal_id, sequence = self._signals.new_identity(now)
                signals.append((home, draft.model_copy(update={"id": signal_id, "sequence": sequence})))
        if signals:
            log.info(
                "dispatch round %d: %d homes scheduled, %d counted as they are, %.1f kWh short over the next day",
                len(rounds.times) + 1, len(signals), len(finished.fixed_kw), drafts.short_kwh,
            )  # fmt: skip
            ends = start_of(slot_of(now) + outlook.HORIZON_SLOTS)
            causes = [request_id for request_id, request in self.requests.items() if (request.start or now) < ends]
            self._signals.send(signals, now, causes)
        self._serves_a_cancelled = False
        rounds.times.append(now)
        rounds.fixed_kw = finished.fixed_kw
        rounds.pinned = rounds.asked & rounds.fixed_kw.keys()
        rounds.asked |= {home.name for home, _ in signals}
