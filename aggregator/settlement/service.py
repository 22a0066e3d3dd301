"""Settles each claim when it is due, and again when readings come late. Each home is sent its statement."""

import logging
import math
from collections.abc import Callable
from datetime import datetime
from decimal import Decimal
from functools import cache, partial

from aggregator.fleet.homes import Fleet
from aggregator.fleet.market import Market
from aggregator.fleet.signals import Signals
from aggregator.settlement.baselines import Unsettled
from aggregator.settlement.days import MeteredHome
from aggregator.settlement.measures import Measured
from aggregator.settlement.rules import Rules
from aggregator.span import Span
from aggregator.store import Store
from aggregator.store.books import Claim
from hearth_runtime.slots import SLOTS_A_DAY, from_epoch, slot_of
from protocol.messages.statement import MOST_STATEMENT_ENTRIES, Entry, Statement

log = logging.getLogger(__name__)

HOMES_A_STEP = 100
_MOST_SECONDS_AHEAD = 3 * 86400
HELD_BACK_WARNING = "settlement waits for a reading, since no home has sent one for 3 days. Is the clock right?"
Measurer = Callable[[Claim, MeteredHome, Rules], Measured]
"""Measures a claim as its programme does, or raises `Unsettled` with the reason."""


class Settlement:
    def __init__(
        self, rules: Rules, fleet: Fleet, store: Store, signals: Signals, market: Market, measure: Measurer
    ) -> None:
        self.rules, self.books, self.zone = rules, store.books, market.zone
        self._measure = measure
        self._fleet, self._store, self._signals, self._market = fleet, store, signals, market
        self._outdoor_c, self._weather_slot = cache(self.books.outdoor_c), 0
        self._started: datetime | None = None
        self.is_held_back = False

    def site(self, home: str, event_start: float) -> MeteredHome:
        events = self.books.events_of(home, event_start - 86400 * (self.rules.look_back_days + 2))
        return MeteredHome(
            partial(self.books.grid_kw, home, self.rules.least_metered_share), self._outdoor_c, events, self.zone
        )

    def step(self, now: datetime) -> None:
        if self._weather_slot != slot_of(now):
            self._note_weather(now)
        due_by = now.timestamp() - 60 * self.rules.wait_minutes
        claims = [] if self._awaits_refill(now) else self.books.stale(due_by, HOMES_A_STEP)
        if claims := self._borne_out(claims, now):
            with self._store.transaction():
                changed = [claim.home for claim in claims if self._settle(claim, now)]
            for home in filter(None, map(self._fleet.get, changed)):
                home.may_lack_statement = True
        for home in [home for home in self._fleet if home.may_lack_statement and home.connected][:HOMES_A_STEP]:
            entries, home.may_lack_statement = tuple(self.books.newest(home.name, MOST_STATEMENT_ENTRIES)), False
            if entries:
                statement = Statement(entries=entries, balance=self.books.balance(home.name), sent=now)
                home.may_lack_statement = not self._signals.publish(home.name, "statement", statement)

    def settle_early(self, home: str, now: datetime) -> None:
        """For a home that is leaving: each claim as far as it has come."""
        for claim in self.books.unsettled(home):
            if claim.start < now.timestamp():
                self._settle(claim._replace(end=min(claim.end, now.timestamp() // 60 * 60)), now)

    def _awaits_refill(self, now: datetime) -> bool:
        """After a loss of readings, homes get the usual wait to send them, so that nothing is settled by a part."""
        self._started = self._started or now
        is_early = 0 <= (now - self._started).total_seconds() < 60 * self.rules.wait_minutes
        return is_early and bool(self._store.recoveries.losses_of("readings", now))

    def _borne_out(self, claims: list[Claim], now: datetime) -> list[Claim]:
        """A clock that has jumped would book events before their end, at times that every later statement includes."""
        ends = [home.reading.end for home in self._fleet if home.reading] if claims else []
        newest = max(ends, default=math.inf)
        is_ahead = now.timestamp() - newest > _MOST_SECONDS_AHEAD
        due = [claim for claim in claims if not is_ahead or claim.due <= newest]
        self.is_held_back = len(due) < len(claims)
        return due

    def _dated_back(self, claim: Claim, before: Entry | None, now: datetime) -> datetime | None:
        """If a lost entry may have settled the claim, the earliest time at which that can have been booked.

        Whoever has paid what was booked until a later time is then not given the claim again.
        """
        due = claim.due + 60 * self.rules.wait_minutes
        if not (losses := [each for each in self._store.recoveries.losses_of("ledger", now) if due <= each.time]):
            return None
        known_until = min(each.whole_until for each in losses)
        return from_epoch(max(due, known_until, before.booked.timestamp() if before else 0))

    def _note_weather(self, now: datetime) -> None:
        self._weather_slot, past = slot_of(now), SLOTS_A_DAY * (1 if self._weather_slot else self.rules.look_back_days)
        outdoor_c = self._market.weather(slot_of(now) - past, past + SLOTS_A_DAY, now).outdoor_c
        with self._store.transaction():
            self.books.note_outdoors(enumerate(outdoor_c.tolist(), start=slot_of(now) - past), slot_of(now))
        self._outdoor_c.cache_clear()

    def _settle(self, claim: Claim, now: datetime) -> bool:
        """True if that made an entry. The same result again makes none."""
        # A reading that came between measuring and closing would never be counted.
        self._store.sql.lock_ingest()
        before = self.books.last_entry(claim)
        paid = before.payment if before else Decimal(0)
        try:
            measured = self._measure(claim, self.site(claim.home, claim.start), self.rules)
            is_settled = True
        except Exception as reason:
            if not isinstance(reason, Unsettled):
                log.exception("cannot settle %s %s for %s", *claim[:3])
            measured, is_settled = Measured(None, None, paid, str(reason)[:300]), False
        was_settled = before is not None and before.kind != "unsettled"
        found = measured.baseline_kwh, measured.metered_kwh, measured.payment, measured.note
        is_same = before is not None and found == (before.baseline_kwh, before.metered_kwh, paid, before.note)
        # What was settled is not taken back because stricter rules would now want more readings.
        is_kept = is_same or (before is not None and not is_settled)
        self.books.close(claim, before.delivered_kwh if before and is_kept else measured.delivered_kwh)
        if not is_kept:
            dated_back = self._dated_back(claim, before, now)
            entry = Entry(
                number=0,
                booked=dated_back or now,
                rebooked=now if dated_back else None,
                programme=claim.programme,
                event=claim.event,
                start=from_epoch(claim.start),
                end=from_epoch(claim.end),
                kind="unsettled" if not is_settled else "corrected" if was_settled else "settled",
                baseline_kwh=measured.baseline_kwh,
                metered_kwh=measured.metered_kwh,
                delivered_kwh=measured.delivered_kwh,
                payment=measured.payment,
                amount=measured.payment - paid,
                note=measured.note,
            )
            self.books.append(claim.home, entry)
        return not is_kept


def booked_between(since: datetime | None, until: datetime | None) -> Span:
    return Span(since.timestamp() if since else 0, until.timestamp() if until else math.inf)
