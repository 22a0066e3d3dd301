"""Deletes what has been kept long enough, a few homes at a time. The ledger stays."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from statistics import median_low

from pydantic import Field

from aggregator.fleet import Fleet
from aggregator.store import Store
from protocol.settings import Section

SWEEP_EVERY, _HOMES_A_STEP = timedelta(hours=6), 20

_OF_A_HOME = {
    "readings_days": (
        "readings WHERE home = ? AND start < ?",
        "doubtful_readings WHERE home = ? AND start < ?",
        "priced_hours WHERE home = ? AND hour < ? / 3600",
        "parties WHERE home = ? AND start < ?",
        'claims WHERE home = ? AND "end" < ? AND is_stale = 0',
    ),
    "signals_days": (
        "replies WHERE signal_id IN (SELECT id FROM signals WHERE home = ? AND sent < ?)",
        "signals WHERE home = ? AND sent < ?",
    ),
}
_OF_THE_FLEET = {
    "readings_days": (
        "shares WHERE updated < ?",
        "models WHERE trained_at < ? AND trained_at < (SELECT max(trained_at) FROM models)",
    ),
    "signals_days": ("invitations WHERE expires < ?",),
    # A limit can stand for years, and who set it must stay known.
    "audit_days": (
        """audit WHERE time < ? AND (request IS NULL OR request NOT IN (
               SELECT id FROM requests WHERE programme = 'dispatch' AND cancelled IS NULL))""",
    ),
}


class Retention(Section):
    readings_days: int = Field(400, ge=14, le=36500)
    signals_days: int = Field(60, ge=14, le=36500)
    audit_days: int = Field(731, ge=14, le=36500)


class Sweeper:
    def __init__(self, retention: Retention, fleet: Fleet, store: Store) -> None:
        self._retention, self._fleet, self._store = retention, fleet, store
        self._swept_at: datetime | None = None
        self._sweeping: Iterator[None] = iter(())
        self._must_scrub = False

    def scrub(self) -> None:
        """Now, or as soon as can be."""
        self._must_scrub = not self._store.sql.scrub()

    def step(self, now: datetime) -> None:
        if self._must_scrub:
            self.scrub()
        if self._swept_at is None or abs(now - self._swept_at) >= SWEEP_EVERY:
            self._swept_at, self._sweeping = now, self._sweep(now)
        next(self._sweeping, None)

    def _sweep(self, now: datetime) -> Iterator[None]:
        homes = list(self._fleet)
        # By the homes' clocks too, so that a jump of this machine's own deletes nothing.
        latest = min(now, median_low([home.reading.end for home in homes if home.reading] or [now]))
        before = {key: int(latest.timestamp()) - 86400 * days for key, days in self._retention}
        for at in range(0, len(homes), _HOMES_A_STEP):
            with self._store.transaction():
                for key, selections in _OF_A_HOME.items():
                    for selection in selections:
                        self._store.delete(selection, [(home.name, before[key]) for home in homes[at:][:_HOMES_A_STEP]])
            yield
        with self._store.transaction():
            for key, selections in _OF_THE_FLEET.items():
                for selection in selections:
                    self._store.delete(selection, [(before[key],)])
