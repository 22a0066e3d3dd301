"""Turns away homes that are revoked or too noisy, and sets one that says the impossible aside from every programme."""

import logging
import math
from collections.abc import Iterable
from datetime import datetime, timedelta
from itertools import chain
from statistics import median_low

from aggregator.fleet.homes import Fleet, Home
from aggregator.fleet.membership.plausibility import Figure, dearest_price, fault_in, figures_of
from aggregator.fleet.membership.rates import Rates
from aggregator.fleet.membership.settings import HomeLimits
from aggregator.fleet.signals import Signals
from aggregator.store import Store
from aggregator.store.members import Standing
from protocol.messages import Message, Offer, Presence, State
from protocol.transport.codec import Refusal
from protocol.transport.topics import sender_of

log = logging.getLogger(__name__)

SET_ASIDE_FOR = timedelta(hours=1)
PRICE_FACTOR, _LOWEST_MAX_PRICE, _FEWEST_TO_COMPARE = 50, 10.0, 3
"""Prices are judged against the median home's dearest, since the fleet's currency is not known."""
_TOO_DEAR = "the offer's price is"
_NO_STANDING = Standing()


class HomeScreening:
    def __init__(self, limits: HomeLimits, fleet: Fleet, store: Store, signals: Signals) -> None:
        self._limits, self._fleet, self._store, self._signals = limits, fleet, store, signals
        self._standings = store.members.standings()
        self.revoked = {name for name, standing in self._standings.items() if standing.revoked}
        for home in filter(None, map(fleet.get, self.revoked)):
            home.is_revoked = True
        self._muted: set[str] = set()
        self._set_aside_at: dict[str, datetime] = {}
        self._dearest: dict[str, float] = {}
        self._max_price = math.inf
        self._rates = Rates(limits)
        self._is_price_doubted = False

    @property
    def barred(self) -> set[str]:
        """From the broker."""
        return self.revoked | self._muted

    def max_kw(self, name: str) -> float:
        return self._standings.get(name, _NO_STANDING).max_kw or self._limits.max_kw

    def admit(self, topic: str, size: int) -> None:
        """In the network's thread, before any work is spent on the message."""
        if (name := sender_of(topic)) is None:
            return
        if name in self.revoked:
            raise Refusal("revoked", "this home has been revoked")
        self._rates.count(name, size, is_muted=name in self._muted)

    def check(self, home: Home, message: Message, now: datetime, more_figures: Iterable[Figure] = ()) -> None:
        if isinstance(message, Presence | State):
            return
        # Prices are compared once all that has arrived is in, since a spike reaches every home at once.
        if isinstance(message, Offer):
            self._dearest[home.name] = price = dearest_price(message)
            self._is_price_doubted |= price > self._max_price
        max_price = max(self._dearest.get(home.name, 0) * PRICE_FACTOR, _LOWEST_MAX_PRICE)
        max_price = max_price if home.name in self._dearest else self._max_price
        if fault := fault_in(chain(figures_of(message, self.max_kw(home.name), max_price), more_figures)):
            self.set_aside(home, fault, now)
            raise Refusal("implausible", fault)
        if home.set_aside:
            raise Refusal("set_aside", home.set_aside)

    def step(self, now: datetime) -> None:
        while self._rates.flooding:
            if (name := self._rates.flooding.pop()) not in self._muted and (home := self._fleet.get(name)):
                self._muted.add(name)
                self.set_aside(home, "it has sent twice as much as it may in a minute", now)
        if self._rates.begin_new_minute(now):
            for name in [name for name, at in self._set_aside_at.items() if abs(now - at) >= SET_ASIDE_FOR]:
                log.info("%s takes part again", name)
                self._take_back(name)
            self._compare_prices(now)
        elif self._is_price_doubted or math.isinf(self._max_price):
            self._compare_prices(now)

    def readmit(self, name: str, max_kw: float | None) -> int:
        """Returns how many of its doubted readings now count."""
        if max_kw is not None:
            self.change_standing(name, max_kw=max_kw)
        readings = self._store.members.take_doubtful(name, self.max_kw(name))
        added = self._store.readings.add(name, readings)
        self._take_back(name)
        return added

    def change_standing(self, name: str, **changes: float | None) -> None:
        standing = self._standings.get(name, Standing())._replace(**changes)  # type: ignore[arg-type]
        self._store.members.save_standing(name, standing)
        self._standings[name] = standing
        (self.revoked.add if standing.revoked else self.revoked.discard)(name)
        if home := self._fleet.get(name):
            home.is_revoked = bool(standing.revoked)

    def forget(self, name: str) -> None:
        """The home stays barred until a restart, since its connection may still be open."""
        self._take_back(name)
        self._standings.pop(name, None)
        self._dearest.pop(name, None)

    def _compare_prices(self, now: datetime) -> None:
        self._is_price_doubted = False
        if len(self._dearest) < _FEWEST_TO_COMPARE:
            return
        self._max_price = max(PRICE_FACTOR * median_low(self._dearest.values()), _LOWEST_MAX_PRICE)
        for name, price in self._dearest.items():
            if price > self._max_price and (home := self._fleet.get(name)) and home.offer is not None:
                self.set_aside(home, f"{_TOO_DEAR} {price:g}, and can be {self._max_price:g} at most", now)
        for home in filter(None, map(self._fleet.get, list(self._set_aside_at))):
            if home.set_aside.startswith(_TOO_DEAR) and self._dearest.get(home.name, 0) <= self._max_price:
                self._take_back(home.name)

    def set_aside(self, home: Home, reason: str, now: datetime) -> None:
        is_news, home.set_aside, self._set_aside_at[home.name] = not home.set_aside, reason, now
        home.withdraw()
        if is_news:
            log.warning("%s is set aside for an hour: %s", home.name, reason)
            self._signals.release([home], now)
            self._store.deferred.write(lambda: self._store.audit.note(now, "set aside", home.name, detail=reason))

    def _take_back(self, name: str) -> None:
        self._muted.discard(name)
        self._set_aside_at.pop(name, None)
        if home := self._fleet.get(name):
            home.set_aside = ""
