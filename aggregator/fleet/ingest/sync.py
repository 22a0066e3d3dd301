"""Keeps the aggregator's view of the homes up with what the ingest workers have stored."""

from datetime import datetime, timedelta

from aggregator.fleet.homes import Fleet, health_in
from aggregator.fleet.membership.plausibility import reading_fault
from aggregator.fleet.membership.screening import HomeScreening
from aggregator.store import Store

LOOK_EVERY = timedelta(seconds=5)
_SLOW_COMMIT_SECONDS, _DOUBTED_WITHIN_SECONDS = 5, 3600


class IngestSync:
    def __init__(self, fleet: Fleet, store: Store, screening: HomeScreening, now: datetime) -> None:
        self._fleet, self._store, self._screening, self._looked_at = fleet, store, screening, now
        self._doubted = store.members.newest_doubtful(now.timestamp() - _DOUBTED_WITHIN_SECONDS)

    def step(self, now: datetime) -> None:
        if timedelta() <= now - self._looked_at < LOOK_EVERY:
            return
        since = min(self._looked_at, now).timestamp() - _SLOW_COMMIT_SECONDS
        for name, last_seen, health, reading in self._store.readings.seen_since(since):
            # Whether it is connected is for its presence to say, since a will can come after these readings.
            if (home := self._fleet.get(name)) is not None:
                home.last_seen = max(home.last_seen, min(last_seen, now))
                home.note_reading(reading)
                home.health = health_in(health)
        doubted = self._store.members.newest_doubtful(now.timestamp() - _DOUBTED_WITHIN_SECONDS)
        for name, (_, grid_kw, load_kw) in doubted.items() - self._doubted.items():
            if (home := self._fleet.get(name)) is not None:
                self._screening.set_aside(home, reading_fault(grid_kw, load_kw, self._screening.max_kw(name)), now)
        self._doubted, self._looked_at = doubted, now
