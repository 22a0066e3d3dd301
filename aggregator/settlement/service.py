"""Settles each claim when it is due, and again when readings come late. Each home is sent its statement."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from functools import cache, lru_cache, partial
from typing import Any

from aggregator.fleet.homes import Fleet
from aggregator.fleet.market import Market
from aggregator.fleet.signals import Signals
from aggregator.settlement import periods
from aggregator.settlement.baselines import Unsettled
from aggregator.settlement.days import MeteredHome
from aggregator.settlement.measures import Measured, exact, money
from aggregator.settlement.netting import Unnetted, month_around, netted, netted_note
from aggregator.settlement.revenue import REVENUE, shared_out
from aggregator.settlement.rules import Rules
from aggregator.span import Span
from aggregator.store import Store
from aggregator.store.books import Claim
from hearth_runtime.errors import InputError
from hearth_runtime.slots import SLOTS_A_DAY, from_epoch, slot_of
from protocol.messages.statement import CORRECTION, MOST_PERIODS, MOST_STATEMENT_ENTRIES, Entry, Statement

log = logging.getLogger(__name__)

HOMES_A_STEP = 100
_MOST_SECONDS_AHEAD, _MOST_NOTE = 3 * 86400, 300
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

    @property
    def currency(self) -> str | None:
        return self.rules.currency or self._market.currency

    def site(self, home: str, event_start: float, rules: Rules | None = None) -> MeteredHome:
        rules = rules or self.rules
        events = self.books.events_of(home, event_start - 86400 * (rules.look_back_days + 2))
        grid_kw = partial(self.books.grid_kw, home, rules.least_metered_share)
        return MeteredHome(grid_kw, self._outdoor_c, events, self.zone)

    def step(self, now: datetime) -> None:
        if self._weather_slot != slot_of(now):
            self._note_weather(now)
        due_by = now.timestamp() - 60 * self.rules.wait_minutes
        claims = [] if self._awaits_refill(now) else self.books.stale(due_by, HOMES_A_STEP)
        if claims := self._borne_out(claims, now):
            with self._store.transaction():
                changed = [claim.home for claim in claims if self._settle(claim, now)]
            self._tell(changed)
        for home in [home for home in self._fleet if home.may_lack_statement and home.connected][:HOMES_A_STEP]:
            entries, home.may_lack_statement = tuple(self.books.newest(home.name, MOST_STATEMENT_ENTRIES)), False
            if entries:
                statement = Statement(
                    entries=entries, balance=self.books.balance(home.name), sent=now, currency=self.currency,
                    periods=tuple(self._store.statements.of_home(home.name, MOST_PERIODS)),
                )  # fmt: skip
                home.may_lack_statement = not self._signals.publish(home.name, "statement", statement)

    def settle_early(self, home: str, now: datetime) -> None:
        """For a home that is leaving: each claim as far as it has come."""
        for claim in self.books.unsettled(home):
            if claim.start < now.timestamp():
                self._settle(claim._replace(end=min(claim.end, now.timestamp() // 60 * 60)), now)

    def close(self, month: str, now: datetime, skips_earlier: bool = False) -> None:
        if self.currency is None:
            raise InputError('a statement needs a currency. Set it in [settlement], as in currency = "EUR"')
        with self._store.deferred.flushed_transaction():
            periods.close(self._store, month, self.currency, self.zone, now, skips_earlier)
        self._tell([each.home for each in self._store.statements.of_period(month)])

    def mark(self, numbers: Sequence[str], is_paid: bool, reference: str, now: datetime) -> None:
        if not numbers:
            return
        with self._store.deferred.flushed_transaction():
            self._store.statements.mark(
                numbers, int(now.timestamp()) if is_paid else None, reference if is_paid else ""
            )
            self._store.audit.note(now, "marked as paid" if is_paid else "marked as not paid", detail=" ".join(numbers))
        self._tell([stated.home for stated in map(self._store.statements.find, numbers) if stated])

    def correct(self, home: str, name: str, amount: Decimal, reason: str, now: datetime) -> Entry:
        """The same name books nothing a second time."""
        if self._fleet.get(home) is None:
            raise InputError(f"home: no home is named {home!r}")
        if not amount or (size := money(abs(amount), self.rules)) != abs(amount):
            raise InputError(f"amount: must not be zero, and can have {self.rules.decimals} decimals")
        epoch = int(now.timestamp())
        claim = Claim(CORRECTION, name, home, epoch, epoch, epoch)
        if self.books.last_entry(claim) is None:
            measured = Measured(None, None, size if amount > 0 else size * 0, reason)
            with self._store.deferred.flushed_transaction():
                entry = self._entry(claim, measured, None, self.rules, now)
                self.books.append(home, entry.model_copy(update={"amount": size.copy_sign(amount)}))
                self._store.audit.note(now, "corrected by hand", home=home, detail=f"{amount:f}: {reason}")
            self._tell([home])
        booked = self.books.last_entry(claim)
        assert booked is not None
        return booked

    def share_revenue(
        self, event_id: int, span: Span, revenue: Decimal, moved_kwh: Mapping[str, float], now: datetime
    ) -> None:
        """In place of any earlier revenue of the event."""
        rules, event = self.rules, str(event_id)
        if not (shares := shared_out(revenue * exact(rules.revenue_share), moved_kwh, rules)):
            raise InputError(f"the meters show no home that did anything for request {event_id}")
        earlier = [each.home for each in self.books.payments_in(REVENUE, [event]) if self._fleet.get(each.home)]
        total_kwh = sum(moved_kwh[home] for home in shares)
        with self._store.deferred.flushed_transaction():
            for home, share in (dict.fromkeys(earlier, money(Decimal(0), rules)) | shares).items():
                before = self.books.last_entry(claim := Claim(REVENUE, event, home, *span, span.end))
                note = (
                    f"of {rules.revenue_share:.1%} of the revenue of {revenue:f}, for {moved_kwh.get(home, 0):.4g} of "
                    f"the {total_kwh:.4g} kWh that the homes moved"
                )
                if before is None or (before.payment, before.note) != (share, note):
                    self.books.append(home, self._entry(claim, Measured(None, None, share, note), before, rules, now))
            self._store.audit.note(now, "shared the revenue", request=event_id, detail=f"{revenue:f}")
        self._tell([*earlier, *shares])

    def _tell(self, homes: Sequence[str]) -> None:
        for home in filter(None, map(self._fleet.get, homes)):
            home.may_lack_statement = True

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
        settled = before if before and before.kind != "unsettled" else None
        # An event is corrected by the rules that settled it. Those of an earlier release are not known.
        if settled and (body := self.books.rule_set(settled.rules)) is None:
            self.books.close(claim, settled.delivered_kwh)
            return False
        rules = _rules_in(body) if settled and body else self.rules
        try:
            measured = self._measure(claim, self.site(claim.home, claim.start, rules), rules)
        except Exception as reason:
            if not isinstance(reason, Unsettled):
                log.exception("cannot settle %s %s for %s", *claim[:3])
            self.books.close(claim, before.delivered_kwh if before else None)
            if before is None:
                entry = self._entry(claim, Measured(None, None, Decimal(0), str(reason)), None, rules, now)
                self.books.append(claim.home, entry.model_copy(update={"kind": "unsettled"}))
            return before is None
        self.books.close(claim, measured.delivered_kwh)
        moved_kwh = measured.delivered_kwh if measured.moved_kwh is None else measured.moved_kwh
        self.books.note_measured(claim, moved_kwh, measured.unnetted)
        others = []
        if alone := measured.unnetted:
            month = self.books.unnetted_in(claim, month_around(claim.start, self.zone))
            events = {event: Unnetted(*figures) for event, figures in month.items()} | {claim.event: alone}
            payments = dict(zip(events, netted(list(events.values())), strict=True))
            payment = payments.pop(claim.event)
            measured = replace(measured, payment=payment, note=netted_note(measured.note, alone, payment))
            others = [
                self._renetted(claim._replace(event=each), events[each], payments[each], now) for each in payments
            ]
        found = measured.baseline_kwh, measured.metered_kwh, measured.payment, measured.note[:_MOST_NOTE]
        is_same = settled and found == (settled.baseline_kwh, settled.metered_kwh, settled.payment, settled.note)
        entries = list(filter(None, [None if is_same else self._entry(claim, measured, before, rules, now), *others]))
        for entry in entries:
            self.books.append(claim.home, entry)
        return bool(entries)

    def _renetted(self, claim: Claim, alone: Unnetted, payment: Decimal, now: datetime) -> Entry | None:
        """A correction of another event of the month, if that has an entry and its payment has changed."""
        if (before := self.books.last_entry(claim)) is None or before.kind == "unsettled" or before.payment == payment:
            return None
        changes = {
            "payment": payment,
            "amount": payment - before.payment,
            "note": netted_note(before.note, alone, payment),
        }
        return before.model_copy(update=changes | self._dates(claim, before, now) | {"kind": "corrected"})

    def _entry(self, claim: Claim, measured: Measured, before: Entry | None, rules: Rules, now: datetime) -> Entry:
        self.books.keep_rule_set(name := rules.name, rules.model_dump_json())
        return Entry(
            number=0,
            programme=claim.programme,
            event=claim.event,
            start=from_epoch(claim.start),
            end=from_epoch(claim.end),
            kind="corrected" if before and before.kind != "unsettled" else "settled",
            baseline_kwh=measured.baseline_kwh,
            metered_kwh=measured.metered_kwh,
            delivered_kwh=measured.delivered_kwh,
            payment=measured.payment,
            amount=measured.payment - (before.payment if before else 0),
            note=measured.note[:_MOST_NOTE],
            rules=name,
            **self._dates(claim, before, now),
        )

    def _dates(self, claim: Claim, before: Entry | None, now: datetime) -> dict[str, Any]:
        dated_back = self._dated_back(claim, before, now)
        return {"booked": dated_back or now, "rebooked": now if dated_back else None}


@lru_cache(maxsize=8)
def _rules_in(body: str) -> Rules:
    return Rules.model_validate_json(body)


def booked_between(since: datetime | None, until: datetime | None) -> Span:
    return Span(since.timestamp() if since else 0, until.timestamp() if until else math.inf)
