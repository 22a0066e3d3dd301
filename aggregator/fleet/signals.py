"""Sends a programme's signals. A schedule is stored before it leaves, since it is what a home is repaid for."""

import logging
import secrets
import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from itertools import islice

from aggregator.fleet.homes import Fleet, Home
from aggregator.store import Store
from hearth_runtime.slots import slot_of
from protocol.messages import Message, Release, Schedule, Signal
from protocol.messages.load_control import Switching
from protocol.transport.link import Link
from protocol.transport.topics import Topics

log = logging.getLogger(__name__)

SIGNALS_A_TURN = 250
"""Signing and publishing that many takes the loop about a tenth of a second."""


class Signals:
    def __init__(self, fleet: Fleet, store: Store, link: Link, topics: Topics) -> None:
        self._fleet, self._store, self._link, self._topics = fleet, store, link, topics
        self._sequence = max((home.signal.sequence for home in fleet if home.signal), default=0)

    def new_identity(self, now: datetime) -> tuple[str, int]:
        """An id and a sequence number. Counting from the clock keeps the sequence rising if the store is lost."""
        self._sequence = max(self._sequence + 1, int(now.timestamp() * 1000))
        return secrets.token_hex(8), self._sequence

    def send(self, signals: Sequence[tuple[Home, Schedule | Release]], now: datetime, requests: Sequence[int]) -> None:
        with self._store.transaction():
            self._store.add_signals("dispatch", [(home.name, signal) for home, signal in signals], now, requests)
        self._put_in_force(signals, now)

    def _put_in_force(self, signals: Sequence[tuple[Home, Schedule | Release]], now: datetime) -> None:
        for home, signal in signals:
            home.signal, home.reply, home.may_lack_signal = signal, None, True
            home.signalled_at = now.timestamp()
        for home, signal in signals[:SIGNALS_A_TURN]:
            self._publish(home, signal)

    def release(self, homes: Iterable[Home], now: datetime) -> int:
        """Those of them that are online and have a schedule, even on a full disk. Returns how many that was."""
        releases = []
        for home in homes:
            if (schedule := home.schedule(now)) and home.is_online(now):
                signal_id, sequence = self.new_identity(now)
                release = Release(id=signal_id, sequence=sequence, start=schedule.start, expires=schedule.expires)
                releases.append((home, release))
                home.released_in = slot_of(now)
        if releases:
            named = [(home.name, release) for home, release in releases]
            self._put_in_force(releases, now)
            self._store.deferred.write(lambda: self._store.add_signals("dispatch", named, now, ()))
        return len(releases)

    def note(self, programme: str, signals: Mapping[str, Signal | Switching], now: datetime, *requests: int) -> None:
        """For the audit log. A full disk must not stop an event that is under way."""
        try:
            with self._store.transaction():
                self._store.add_signals(programme, list(signals.items()), now, requests)
        except sqlite3.Error as error:
            log.error("%d signals are sent without an entry in the audit log: %s", len(signals), error)

    def publish(self, home: str, channel: str, message: Message) -> bool:
        """False if the broker cannot be reached. The caller has stored or noted the message."""
        return self._link.publish(self._topics.down(home, channel), message)

    def publish_some(self, now: datetime) -> bool:
        """To homes that may lack their signal. Returns whether another turn is needed."""
        lacking = ((home, home.signal) for home in self._fleet if home.may_lack_signal and home.signal)
        turn = list(islice(((home, signal) for home, signal in lacking if now < signal.expires), SIGNALS_A_TURN))
        for home, signal in turn:
            self._publish(home, signal)
        return len(turn) == SIGNALS_A_TURN and not any(home.may_lack_signal for home, _ in turn)

    def _publish(self, home: Home, signal: Schedule | Release) -> None:
        home.may_lack_signal = not self.publish(home.name, "signal", signal)
