"""Stores and confirms readings. It sends no signal, so any number of them can run at once."""

import logging
import sqlite3
from collections.abc import Callable
from datetime import datetime, timedelta

from aggregator.fleet.membership.rates import Rates
from aggregator.fleet.membership.settings import HomeLimits
from aggregator.fleet.reading_intake import ReadingIntake, health_json
from aggregator.store import Store
from aggregator.store.members import Standing
from aggregator.store.recovery import Recoveries
from protocol.messages import State
from protocol.transport.codec import Delivery, Refusal
from protocol.transport.link import Link
from protocol.transport.topics import Topics, sender_of

log = logging.getLogger(__name__)

REREAD_AFTER = timedelta(seconds=5)


class IngestWorker:
    def __init__(
        self, store: Store, link: Link, topics: Topics, limits: HomeLimits, learn_revocations: Callable[[], None]
    ) -> None:
        self._store, self.link, self._topics, self._limits = store, link, topics, limits
        self._learn_revocations, self._rates = learn_revocations, Rates(limits)
        self._standings: dict[str, Standing] = {}
        self._read_at: datetime | None = None
        link.admit = self._admit

    def step(self, now: datetime) -> None:
        self._rates.begin_new_minute(now)
        if not (self.link.inbox.live_bytes or self.link.inbox.has_backlog):
            return
        readings = ReadingIntake(self._store, self.link, self._topics, now)
        try:
            with self._store.transaction():
                # An erasure then comes wholly before this turn, or after it.
                self._store.sql.lock_ingest(shared=True)
                self._learn_revocations()
                self._reread_when_due(now)
                self.link.deliver(lambda delivery: self._take(delivery, readings))
                readings.store()
        except sqlite3.Error as error:
            self.link.inbox.take()
            log.error("cannot store what arrived, so gateways will send their readings again: %s", error)
            return
        readings.confirm()

    def _reread_when_due(self, now: datetime) -> None:
        if self._read_at is None or not timedelta() <= now - self._read_at < REREAD_AFTER:
            self._standings, self._store.recoveries = self._store.members.standings(), Recoveries(self._store.sql)
            self._read_at = now

    def _admit(self, topic: str, size: int) -> None:
        self._rates.count(sender_of(topic) or "", size)

    def _take(self, delivery: Delivery, readings: ReadingIntake) -> None:
        home, state = delivery.home, delivery.message
        if home is None or type(state) is not State or delivery.topic != self._topics.up(home, "state"):
            raise Refusal("unknown_type", "an ingest worker takes only its fleet's readings")
        if (standing := self._standings.get(home, Standing())).revoked:
            raise Refusal("revoked", "this home has been revoked")
        readings.take(home, state, health_json(state), standing.max_kw or self._limits.max_kw)
