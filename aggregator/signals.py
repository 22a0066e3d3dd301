"""Sends a programme's signals, each stored before it leaves."""

import secrets
from collections.abc import Sequence
from datetime import datetime

from aggregator.fleet import Fleet, Home
from aggregator.store import Store
from protocol.incentives.messages import Incentive, Statement
from protocol.link import Link
from protocol.load_control import Switching
from protocol.messages import Release, Schedule
from protocol.price_response.messages import PriceSignal
from protocol.topics import Topics


class Signals:
    def __init__(self, fleet: Fleet, store: Store, link: Link, topics: Topics) -> None:
        self._fleet, self._store, self._link, self._topics = fleet, store, link, topics
        self._sequence = max((home.signal.sequence for home in fleet if home.signal), default=0)

    def new_identity(self, now: datetime) -> tuple[str, int]:
        """An id and a sequence number. Counting from the clock keeps the sequence rising if the store is lost."""
        self._sequence = max(self._sequence + 1, int(now.timestamp() * 1000))
        return secrets.token_hex(8), self._sequence

    def send(self, programme: str, signals: Sequence[tuple[Home, Schedule | Release]], now: datetime) -> None:
        with self._store.transaction():
            for home, signal in signals:
                self._store.add_signal(home.name, programme, signal, now)
        for home, signal in signals:
            home.signal, home.reply = signal, None
            self._publish(home, signal)

    def send_switching(self, home: str, switching: Switching) -> None:
        """It is not stored, since the next minute brings another."""
        self._link.publish(self._topics.down(home, "switching"), switching)

    def send_prices(self, home: Home, prices: PriceSignal) -> None:
        """The ledger has them already."""
        home.prices = prices
        home.may_lack_prices = not self._link.publish(self._topics.down(home.name, "prices"), prices)

    def send_incentive(self, name: str, incentive: Incentive) -> None:
        """Its event has stored it."""
        if not self._link.publish(self._topics.down(name, "incentive"), incentive) and (home := self._fleet.get(name)):
            home.may_lack_incentives = True

    def send_statement(self, home: Home, statement: Statement) -> None:
        home.may_lack_statement = not self._link.publish(self._topics.down(home.name, "statement"), statement)

    def step(self, now: datetime) -> None:
        for home in self._fleet:
            if home.may_lack_signal and home.signal is not None and now < home.signal.expires:
                self._publish(home, home.signal)

    def _publish(self, home: Home, signal: Schedule | Release) -> None:
        home.may_lack_signal = not self._link.publish(self._topics.down(home.name, "signal"), signal)
