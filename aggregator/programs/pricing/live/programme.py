"""Each hour: meter what the members drew, have the coming hours priced, record the prices, and publish them."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from aggregator.fleet.homes import Fleet, Home
from aggregator.fleet.market import Market
from aggregator.fleet.signals import Signals
from aggregator.programs.pricing.live.pricer import COMING_HOURS, PAST_HOURS, Pricer, Quote, Round
from aggregator.programs.pricing.live.tables import HOUR_SECONDS, PricedHour
from aggregator.store import Store
from aggregator.store.books import day_claim
from hearth_runtime.slots import Floats, from_epoch, slot_of, to_wire_with_gaps, window
from protocol.messages import MAX_SIGNAL_LIFE
from protocol.models.load_forecast import mean_of_known
from protocol.price_response.messages import PriceSignal
from protocol.price_response.metered import Metered

log = logging.getLogger(__name__)

NOTICE = timedelta(minutes=10)
"""The last round for an hour begins this long before it."""
STUDY_EVERY, STUDY_AGAIN_AFTER, ROUND_AGAIN_AFTER = timedelta(days=1), timedelta(hours=3), timedelta(minutes=1)
STUDIED_HOURS = 120 * 24
_SLOTS_AN_HOUR, _SENT_PAST_HOURS, _HOMES_A_STEP = 4, 23, 100


def hour_of(time: datetime) -> int:
    return int(time.timestamp() // HOUR_SECONDS)


class Pricing:
    def __init__(
        self, pricer: Pricer, fleet: Fleet, store: Store, signals: Signals, market: Market, workers: Executor
    ) -> None:
        self.pricer, self._fleet, self._store, self._signals = pricer, fleet, store, signals
        self._market, self._workers = market, workers
        self.latest: tuple[Round, Quote] | None = None
        self.warnings: tuple[str, ...] = ()
        self._pending: tuple[Round, Future[Quote]] | None = None
        self._last_round_at: datetime | None = None
        self._priced_for: int | None = None
        self._study_due: datetime | None = None
        self._gathering: Iterator[None] | None = None

    def members(self, now: datetime) -> list[Home]:
        """A home that is offline goes on paying the prices that it has, for as long as any can last."""
        joined = (
            home for home in self._fleet if home.health.dynamic_prices and not (home.set_aside or home.is_revoked)
        )
        return [home for home in joined if now - home.last_seen < MAX_SIGNAL_LIFE]

    def reported_kw(self, now: datetime) -> Floats:
        """The sum of what the gateways expect, for each hour from this one. NaN where one has not said."""
        first, slots = hour_of(now) * _SLOTS_AN_HOUR, COMING_HOURS * _SLOTS_AN_HOUR
        if not (told := [home.expected_load for home in self.members(now)]) or None in told:
            return np.full(COMING_HOURS, np.nan)
        homes_kw = [window(np.array(each.expected_kw), slot_of(each.start), first, slots) for each in told if each]
        return np.asarray(np.sum(homes_kw, axis=0).reshape(-1, _SLOTS_AN_HOUR).mean(axis=1))

    def forget(self) -> None:
        """After a home was erased: all that is under way begins again without it."""
        self.pricer.reload()
        self._pending = self._gathering = self._priced_for = self._study_due = None

    def step(self, now: datetime) -> None:
        self.pricer.step(now)
        if not (members := self.members(now)):
            return
        if self._gathering is None and (self._study_due is None or now >= self._study_due):
            self._study_due, self._gathering = now + STUDY_AGAIN_AFTER, self._study([h.name for h in members], now)
        if self._gathering is not None and next(self._gathering, "done"):
            self._gathering = None
        if self._pending is None and self._gathering is None and self._is_due(members, now):
            self._begin_round(members, now)
        if self._pending is not None and self._pending[1].done():
            (round_, quoted), self._pending = self._pending, None
            if (error := quoted.exception()) is None:
                self._publish(round_, quoted.result(), now)
            else:
                self._warn(f"the round failed, so the prices that are published stay: {error!r}", cause=error)
        for home in members:
            if home.may_lack_prices and home.prices is not None and now < home.prices.expires:
                self._signals.send_prices(home, home.prices)

    def _is_due(self, members: list[Home], now: datetime) -> bool:
        if self._last_round_at is not None and timedelta() <= now - self._last_round_at < ROUND_AGAIN_AFTER:
            return False
        return self._priced_for != hour_of(now + NOTICE) or any(home.prices is None for home in members)

    def _study(self, homes: list[str], now: datetime) -> Iterator[None]:
        """It reads some homes in each step, so that messages are not held up."""
        first, parts = hour_of(now) - STUDIED_HOURS, []
        for at in range(0, len(homes), _HOMES_A_STEP):
            if at:
                yield
            metered, wholesale = self._read(homes[at : at + _HOMES_A_STEP], first, STUDIED_HOURS, now)
            parts.append(np.stack([metered.price, metered.outdoor_c, metered.load_kw, wholesale]))
        *series, wholesale = np.concatenate(parts, axis=1)
        if self.pricer.study(Metered(tuple(homes), float(first * HOUR_SECONDS), 60, *series), wholesale, now):
            self._study_due = now + STUDY_EVERY

    def _read(self, homes: list[str], first_hour: int, hours: int, now: datetime) -> tuple[Metered, Floats]:
        with self._store.transaction():
            self._store.prices.meter(homes, first_hour, hour_of(now))
        return self._store.prices.read(homes, first_hour, hours)

    def _begin_round(self, members: list[Home], now: datetime) -> None:
        self._last_round_at, hour = now, hour_of(now)
        asked = hour * _SLOTS_AN_HOUR, COMING_HOURS * _SLOTS_AN_HOUR, now
        coming = self._market.prices(*asked).reshape(-1, _SLOTS_AN_HOUR).mean(axis=1)
        # The hour that has begun is not priced again, so any stand-in will do for it.
        coming[0] = coming[1] if np.isnan(coming[0]) else coming[0]
        if not len(coming := coming[np.isfinite(coming).cumprod() > 0]) > 1:
            self._warn("no wholesale price is known for the next hour, so no new prices are published")
            return
        names = [home.name for home in members]
        metered, wholesale = self._read(names, hour - PAST_HOURS, PAST_HOURS + COMING_HOURS, now)
        outdoor_c = mean_of_known(self._market.weather(*asked).outdoor_c.reshape(-1, _SLOTS_AN_HOUR).T, np.nan)
        metered.outdoor_c[:, PAST_HOURS:] = np.where(np.isnan(outdoor_c), metered.outdoor_c[:, PAST_HOURS:], outdoor_c)
        round_ = Round(hour, metered, wholesale, coming)
        self._pending = round_, self._workers.submit(self.pricer.quoting(round_))

    def _publish(self, round_: Round, quote: Quote, now: datetime) -> None:
        homes, hours = round_.metered.homes, len(round_.coming_wholesale)
        prices = np.broadcast_to(quote.prices, (len(homes), hours)).round(6)
        outdoors_c = round_.metered.outdoor_c[:, PAST_HOURS:]
        rows = (
            PricedHour(home, round_.hour + at, prices[row, at], round_.coming_wholesale[at], outdoors_c[row, at])
            for row, home in enumerate(homes)
            for at in range(hours)
        )
        with self._store.transaction():
            self._store.prices.publish(rows, hour_of(now))
            days = {from_epoch((round_.hour + at) * HOUR_SECONDS) for at in (1, hours - 1)}
            self._store.books.open(day_claim("pricing", home, day, self._market.zone) for home in homes for day in days)
        first = round_.hour - _SENT_PAST_HOURS
        # What is sent is read back, so that it cannot differ from the record.
        recorded, _ = self._store.prices.read(homes, first, _SENT_PAST_HOURS + COMING_HOURS)
        signals = {}
        for name, price, outdoor_c in zip(homes, recorded.price, recorded.outdoor_c, strict=True):
            if len(priced := np.flatnonzero(np.isfinite(price))):
                (signal_id, sequence), end = self._signals.new_identity(now), int(priced[-1]) + 1
                signals[name] = PriceSignal(
                    id=signal_id,
                    sequence=sequence,
                    start=from_epoch(first * HOUR_SECONDS),
                    expires=from_epoch((first + end) * HOUR_SECONDS),
                    price=to_wire_with_gaps(price[:end].repeat(_SLOTS_AN_HOUR), 6),
                    outdoor_c=to_wire_with_gaps(outdoor_c[:end].repeat(_SLOTS_AN_HOUR), 1),
                    response=quote.responses.get(name),
                )
        self._signals.note("pricing", signals, now)
        for home in filter(None, map(self._fleet.get, signals)):
            self._signals.send_prices(home, signals[home.name])
        self._priced_for = hour_of((self._last_round_at or now) + NOTICE)
        self.latest = round_, replace(quote, responses={})
        self._warn(*quote.warnings)

    def _warn(self, *warnings: str, cause: BaseException | None = None) -> None:
        """A warning is logged when its subject is new, not each time that its figures change."""
        subjects = {warning[:40] for warning in self.warnings}
        for warning in warnings:
            if warning[:40] not in subjects:
                log.warning(warning, exc_info=cause)
        self.warnings = warnings
