"""Runs dispatch in rounds: allocate, send schedules, read the replies, and hand any shortfall to other homes."""

import logging
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np

from aggregator.fleet import outlook
from aggregator.fleet.homes import Home
from aggregator.programs.base import Context
from aggregator.programs.dispatch.requests import TOLERANCE_KW, DispatchRequest, fleet_bounds, fleet_price
from aggregator.programs.dispatch.schedules import (
    RESERVE_DEVIATIONS,
    Drafts,
    draft_schedules,
    problem_of,
    spread_kw,
)
from hearth_runtime.slots import Floats, hours_left_in_slot, slot_of, start_of

log = logging.getLogger(__name__)

WAIT_FOR_OFFERS = timedelta(seconds=20)
WAIT_FOR_REPLIES = timedelta(seconds=10)
WAIT_FOR_UNREAD = timedelta(seconds=20)
"""Either wait goes on for this long while messages are unread, since a home is not to blame for the service's queue."""
QUICK_ROUNDS, PAUSE_AFTER_QUICK_ROUNDS = 3, timedelta(seconds=120)
_LAST_USEFUL_HOURS = 20 / 3600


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


class Rounds:
    def __init__(self, context: Context, now: datetime) -> None:
        self._context, self._fleet, self._signals = context, context.fleet, context.signals
        self._under_way: _Round | None = None
        self._requests: Mapping[int, DispatchRequest] = {}
        self._serves_a_cancelled = False
        """The homes' schedules were made for a request that has been cancelled since."""
        self._rounds = _SlotRounds(slot_of(now))
        self._offers_due = now + WAIT_FOR_OFFERS
        self._retry_at = now

    @property
    def slot(self) -> int:
        return self._rounds.slot

    def begin_again(self, now: datetime, cancelled: DispatchRequest | None = None) -> None:
        """After a request was made or cancelled."""
        if cancelled is not None:
            self._serves_a_cancelled |= slot_of(cancelled.start or now) < slot_of(now) + outlook.HORIZON_SLOTS
        self._rounds = _SlotRounds(slot_of(now))

    def step(self, requests: Mapping[int, DispatchRequest], now: datetime) -> None:
        self._requests = requests
        if self._rounds.slot != (slot := slot_of(now)):
            self._rounds, self._offers_due = _SlotRounds(slot), start_of(slot) + WAIT_FOR_OFFERS
        # New schedules for the other requests cannot be stored, and the old ones must not stay.
        is_stuck = self._serves_a_cancelled and bool(self._context.store.deferred.fault)
        if is_stuck or (np.isinf(self._bounds(now)).all() and np.isnan(self._price(now)).all()):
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

    def _bounds(self, now: datetime) -> tuple[Floats, Floats]:
        return fleet_bounds(self._requests.values(), slot_of(now), outlook.HORIZON_SLOTS)

    def _price(self, now: datetime) -> Floats:
        return fleet_price(self._requests.values(), slot_of(now), outlook.HORIZON_SLOTS)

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
        return now >= (due + WAIT_FOR_UNREAD if self._context.link.inbox.live_bytes else due)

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
        min_kw, max_kw = (float(bound[0]) for bound in self._bounds(now))
        if np.isfinite(min_kw):
            # Homes keep small misses to themselves, so a sum of that size is noise, and not worth a round.
            return bool(abs(expected_kw - np.clip(expected_kw, min_kw, max_kw)) > TOLERANCE_KW * np.sqrt(len(homes)))
        room_kw = max_kw - expected_kw
        return bool(room_kw < RESERVE_DEVIATIONS * spread_kw(outlook.uncertainties_kw(homes, now))[0])

    def _begin_round(self, now: datetime) -> _Round:
        movable, fixed = self._movable_and_fixed(now)
        fixed_kw = {home.name: outlook.expected_kw(home, now) for home in fixed}
        problem = problem_of(movable, fixed, self._requests.values(), now)
        drafts = self._context.workers.submit(draft_schedules, problem, self._context.cluster)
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
            causes = [request_id for request_id, request in self._requests.items() if (request.start or now) < ends]
            self._signals.send(signals, now, causes)
        self._serves_a_cancelled = False
        rounds.times.append(now)
        rounds.fixed_kw = finished.fixed_kw
        rounds.pinned = rounds.asked & rounds.fixed_kw.keys()
        rounds.asked |= {home.name for home, _ in signals}
