"""One event's rounds: find the baselines, offer, read the pledges, offer more or cap, and open each home's claim."""

import logging
import math
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from aggregator.fleet.homes import Fleet, Home
from aggregator.fleet.signals import Signals
from aggregator.programs.incentives.learned import LearnedHomes
from aggregator.programs.incentives.live import rounds
from aggregator.programs.incentives.live.learner import Learner
from aggregator.programs.incentives.live.payment import Deal, adjusted_until
from aggregator.programs.incentives.live.records import IncentiveRecord, Party
from aggregator.programs.incentives.live.tables import NAME
from aggregator.settlement.baselines import Unsettled, baseline_kw
from aggregator.settlement.days import Span, event_day
from aggregator.settlement.service import HOMES_A_STEP, Settlement
from aggregator.store import Store
from aggregator.store.books import Claim
from hearth_runtime.slots import from_epoch
from protocol.incentives.events import Events
from protocol.incentives.messages import REMEMBERED_EVENTS, Incentive, Pledge
from protocol.messages import MAX_POWER_KW
from protocol.price_response.messages import HomeResponse
from protocol.transport.codec import Refusal

log = logging.getLogger(__name__)

WAIT_FOR_PLEDGES, TRY_AGAIN_AFTER = timedelta(seconds=30), timedelta(seconds=30)
LAST_RISE_BEFORE = 3 * WAIT_FOR_PLEDGES
"""The start, which leaves time for the caps."""
NO_HOMES = "no home that has joined is online. One joins with incentives = true in its [aggregator] table"


@dataclass(frozen=True)
class Desk:
    """What every event works with."""

    fleet: Fleet
    store: Store
    signals: Signals
    settlement: Settlement
    learner: Learner
    workers: Executor

    def members(self, now: datetime) -> list[Home]:
        return [home for home in self.fleet if home.health.incentives and home.can_be_asked(now)]

    def baseline_kw(self, home: str, span: Span, now: datetime) -> float:
        rules = self.settlement.rules
        day = event_day(self.settlement.site(home, span.start), span, rules, adjusted_until(now.timestamp()))
        return round(min(max(baseline_kw(day, rules), -MAX_POWER_KW), MAX_POWER_KW), 4)


class Bargaining:
    def __init__(self, request_id: int, record: IncentiveRecord, desk: Desk, now: datetime) -> None:
        self.id, self.record, self._desk, self._now = request_id, record, desk, now
        self.parties = desk.store.incentives.parties(request_id)
        self._work: Iterator[None] | None = None
        self._tried_at: datetime | None = None
        self._has_news = True

    def step(self, now: datetime) -> None:
        self._now, record = now, self.record
        if record.phase(now) not in ("waiting", "offered"):
            self._work = None
        elif self._work is None and not (self._tried_at and timedelta() <= now - self._tried_at < TRY_AGAIN_AFTER):
            self._work = self._next_work(now)
        if self._work is not None:
            # The pause stays in force only if the work fails or finds no homes.
            work, self._work, self._tried_at = self._work, None, now
            if not next(work, "done"):
                self._work = work
            self._tried_at = None if record.announced else now

    def take(self, home: str, pledge: Pledge, now: datetime) -> None:
        if (party := self.parties.get(home)) is None or party.signal is None:
            raise Refusal("malformed", f"this home has no offer in event {self.id}")
        # Gateways repeat their pledges at each reconnection, and answer a cancellation.
        if pledge == party.pledge or (self.record.cancelled and pledge.status == "declined"):
            return
        books, span = self._desk.store.books, self.record.request.span
        has_begun, claim = now.timestamp() >= span.start, books.claim(NAME, str(self.id), home)
        # A home that was cut off has kept its word on the last offer that it heard.
        offers = party.signal, *(party.earlier if has_begun and claim is None else ())
        offer = next((offer for offer in offers if offer.id == pledge.signal_id), None)
        if offer is None or self.record.cancelled or (claim is not None and now.timestamp() >= span.end):
            raise Refusal("late", f"{pledge.signal_id} is not an offer that stands")
        if party.pledge and party.pledge.signal_id == offer.id and pledge.revision <= party.pledge.revision:
            raise Refusal("repeated", f"revision {pledge.revision} of the pledge for event {self.id} is known already")
        party.pledge, self._has_news = pledge, True
        if offer.most_kw is None and not has_begun:
            party.able_kw = party.pledged_kw
        self._desk.store.incentives.save_parties(self.id, {home: party})
        if pledge.status == "accepted":
            # The terms on which it began hold to the end.
            deal = Deal.model_validate_json(claim.terms) if claim else None
            if deal is None or not (has_begun or deal.offer.id == offer.id):
                deal = Deal(offer=offer, pledge=pledge, first_kw=pledge.reduction_kw)
            terms = deal.model_copy(update={"pledge": pledge}).model_dump_json()
            books.open([Claim(NAME, str(self.id), home, *span, span.end, terms)])
        elif not has_begun:
            books.drop(NAME, str(self.id), home)

    def cancel(self, now: datetime) -> None:
        """What has been delivered until now is paid for."""
        store, cut = self._desk.store, int(now.timestamp())
        self._now = self.record.cancelled = now

        def save() -> None:
            store.incentives.save(self.id, self.record)
            claims = store.books.claims_in(NAME, str(self.id))
            store.books.open(claim._replace(end=max(cut, claim.start), due=cut) for claim in claims)

        store.cancel_request(self.id, now, save)
        self._cap(np.zeros(len(self.parties)))

    def repeat_to(self, home: str, now: datetime) -> None:
        """Once the event runs, only its cancellation is news."""
        is_news = self.record.cancelled or now.timestamp() < self.record.request.span.start
        if is_news and (party := self.parties.get(home)) and party.signal and not party.has_answered:
            self._desk.signals.send_incentive(home, party.signal)

    def _next_work(self, now: datetime) -> Iterator[None] | None:
        record, parties = self.record, list(self.parties.values())
        if record.is_to_be_announced(now):
            return self._announce(now)
        is_waiting = record.last_sent and timedelta() <= now - record.last_sent < WAIT_FOR_PLEDGES
        if not (record.announced and self._has_news) or (is_waiting and not all(p.has_answered for p in parties)):
            return None
        self._has_news = False
        caps_kw, has_time = (
            rounds.next_caps_kw(record, parties),
            (now + LAST_RISE_BEFORE).timestamp() < record.request.span.start,
        )
        # Raising caps costs less than raising the offer.
        if has_time and rounds.can_rise(record, parties) and (caps_kw is None or not record.awards):
            return self._offer(record.announced)
        if caps_kw is not None:
            record.awards += 1
            self._cap(caps_kw)
        return None

    def _announce(self, now: datetime) -> Iterator[None]:
        """It takes some homes in each step, so that messages are not held up."""
        members, self.parties, reasons = [home.name for home in self._desk.members(now)], {}, Counter[str]()
        for done, home in enumerate(members, start=1):
            try:
                self.parties[home] = Party(self._desk.baseline_kw(home, self.record.request.span, now))
            except Unsettled as reason:
                reasons[str(reason)] += 1
            if done % HOMES_A_STEP == 0:
                yield
        left_out = (f"{reasons.total()} homes have no baseline: {reason}" for reason, _ in reasons.most_common(1))
        self.record.notes = tuple(left_out) if members else (NO_HOMES,)
        if self.parties:
            yield from self._offer(now)

    def _offer(self, announced: datetime) -> Iterator[None]:
        record, homes, parties = self.record, list(self.parties), list(self.parties.values())
        learned, (start, end) = self._desk.learner.learned, record.request.span
        held = next((party.signal for party in parties if party.signal), None)
        outdoor_c = held.outdoor_c if held else self._desk.store.books.outdoor_c(record.request.span)
        outdoor_c = None if outdoor_c is None or math.isnan(outdoor_c) else outdoor_c
        coming = [[(start, record.request.span.hours, outdoor_c, p.baseline_kw, None, None, None)] for p in parties]
        past = self._desk.store.incentives.history(homes, start, REMEMBERED_EVENTS if learned else 0)
        events, copies = past.then(Events.of_rows(coming)), [replace(party) for party in parties]
        sharded = learned and learned.on(self._desk.learner.cluster)
        deciding = self._desk.workers.submit(rounds.next_offers, record.model_copy(), homes, copies, sharded, events)
        while not deciding.done():
            yield
        decision, responses = deciding.result(), _responses(learned, homes, events)
        if not record.rounds:
            record.announced, record.aim_kw = announced, decision.aim_kw
            record.notes, record.model = record.notes + decision.warnings, learned.manifest.version if learned else None
        record.rounds, record.awards = record.rounds + 1, 0
        offers = {}
        for row, (home, party) in enumerate(self.parties.items()):
            rate, slope = round(float(decision.rate[row]), 6), round(float(decision.slope[row]), 6)
            if math.isfinite(rate) and not (party.signal and (party.signal.rate, party.signal.slope) == (rate, slope)):
                offers[home] = Incentive(
                    id="unsent", sequence=0, start=from_epoch(start), expires=from_epoch(end), event=self.id,
                    announced=announced, rate=rate, slope=slope, baseline_kw=party.baseline_kw, outdoor_c=outdoor_c,
                    response=responses.get(home), past=past.offers(row),
                )  # fmt: skip
        log.info("request %d, round %d: offers to %d homes", self.id, record.rounds, len(offers))
        self._send(offers)

    def _cap(self, caps_kw: np.ndarray) -> None:
        self._send(
            {
                home: party.signal.model_copy(update={"most_kw": cap_kw})
                for (home, party), cap_kw in zip(self.parties.items(), caps_kw.tolist(), strict=True)
                if party.signal and party.signal.most_kw != cap_kw
            }
        )

    def _send(self, offers: dict[str, Incentive]) -> None:
        """Each is stored before it leaves, unless it only tells of the cancellation."""
        desk, sent = self._desk, self._now
        self.record.last_sent, self._has_news = sent, True
        for home, offer in offers.items():
            signal_id, sequence = desk.signals.new_identity(self._now)
            offers[home] = offer.model_copy(update={"id": signal_id, "sequence": sequence})
            if (party := self.parties[home]).signal is not None:
                party.earlier += (party.signal,)
            party.signal = offers[home].model_copy(update={"response": None, "past": ()})

        def save() -> None:
            desk.store.incentives.save(self.id, self.record)
            desk.store.incentives.save_parties(self.id, self.parties)
            desk.store.add_signals(NAME, list(offers.items()), sent, [self.id])

        if self.record.cancelled:
            desk.store.deferred.write(save)
        else:
            with desk.store.transaction():
                save()
        for home, offer in offers.items():
            desk.signals.send_incentive(home, offer)


def _responses(learned: LearnedHomes | None, homes: list[str], events: Events) -> dict[str, HomeResponse]:
    if learned is None:
        return {}
    return {
        home: HomeResponse(model=learned.manifest.version, scale_kw=kw, vector=vector.astype("<f4").tobytes())
        for home, kw, vector in zip(homes, *learned.traits(homes, events), strict=True)
    }
