"""Deletes what has been kept long enough and rolls up old readings, a little in each step. The ledger stays."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from itertools import accumulate
from statistics import median_low

from pydantic import Field

from aggregator.fleet.homes import Fleet
from aggregator.settlement.netting import month_around
from aggregator.settlement.rules import Rules
from aggregator.store import Store
from aggregator.store.roll_up import roll_up
from hearth_runtime.settings import Section

SWEEP_EVERY, _HOMES_A_STEP, _READINGS_A_STEP = timedelta(hours=6), 20, 4000
_DAY, _ROLL_UP_AFTER_LOOK_BACK_DAYS = 86400, 45

_OF_A_HOME = {
    "readings_days": (
        "doubtful_readings WHERE home = ? AND start < ?",
        "priced_hours WHERE home = ? AND hour < ? / 3600",
        "parties WHERE home = ? AND start < ?",
        "control_homes WHERE home = ? AND start < ?",
        'claims WHERE home = ? AND "end" < ? AND is_stale <> 1',
    ),
    "signals_days": (
        "replies WHERE signal_id IN (SELECT id FROM signals WHERE home = ? AND sent < ?)",
        "signals WHERE home = ? AND sent < ?",
    ),
}
_OF_THE_FLEET = {
    "readings_days": (
        "shares WHERE updated < ?",
        "group_slots WHERE slot < ? / 900",
        "day_ahead_forecasts WHERE made < ?",
        'alarm_homes WHERE (name, start) IN (SELECT name, start FROM alarms WHERE "end" < ?)',
        'alarms WHERE "end" < ?',
        "models WHERE trained_at < ? AND trained_at < (SELECT max(trained_at) FROM models)",
    ),
    "signals_days": ("invitations WHERE expires < ?",),
    # A limit can stand for years, and who set it must stay known. The newest entry keeps the numbers rising.
    "audit_days": (
        """audit WHERE time < ? AND number < (SELECT max(number) FROM audit) AND (request IS NULL OR request NOT IN (
               SELECT id FROM requests WHERE programme = 'dispatch' AND cancelled IS NULL))""",
    ),
}


class Retention(Section):
    readings_days: int = Field(400, ge=14, le=36500)
    roll_up_days: int | None = Field(None, ge=14, le=36500)
    signals_days: int = Field(60, ge=14, le=36500)
    audit_days: int = Field(731, ge=14, le=36500)


class Sweeper:
    def __init__(self, retention: Retention, fleet: Fleet, store: Store, rules: Rules) -> None:
        self._rules = rules
        self._retention, self._fleet, self._store = retention, fleet, store
        self._swept_at: datetime | None = None
        self._sweeping: Iterator[bool] = iter(())
        self._must_scrub = False

    def scrub(self) -> None:
        """Now, or as soon as can be."""
        self._must_scrub = not self._store.sql.scrub()

    def step(self, now: datetime) -> None:
        if self._must_scrub:
            self.scrub()
        # A sweep is finished before the next begins, or a large fleet's last homes would never have their turn.
        if not next(self._sweeping, False) and (self._swept_at is None or abs(now - self._swept_at) >= SWEEP_EVERY):
            self._swept_at, self._sweeping = now, self._sweep(now)
            next(self._sweeping, False)

    def _sweep(self, now: datetime) -> Iterator[bool]:
        names = [home.name for home in self._fleet]
        # By the homes' clocks too, so that a jump of this machine's own deletes nothing.
        epoch = int(now.timestamp())
        latest = min(epoch, median_low([home.reading.end for home in self._fleet if home.reading] or [epoch]))
        before = {key: latest - _DAY * days for key, days in self._retention if days}
        disputable = self._disputable_since(latest)
        needed = {"signals_days": disputable, "readings_days": disputable - _DAY * (self._rules.look_back_days + 1)}
        # A retention that the operator has set may have been promised to the members.
        before |= {key: min(before[key], needed[key]) for key in needed.keys() - self._retention.model_fields_set}
        for at in range(0, len(names), _HOMES_A_STEP):
            some = names[at : at + _HOMES_A_STEP]
            counts = (count for name in some for count in self._thin_readings(name, latest, before["readings_days"]))
            while True:
                with self._store.transaction():
                    if not any(total >= _READINGS_A_STEP for total in accumulate(counts)):
                        self._delete(_OF_A_HOME, before, [(name,) for name in some])
                        break
                yield True
            yield True
        with self._store.transaction():
            self._delete(_OF_THE_FLEET, before, [()])

    def _disputable_since(self, latest: int) -> int:
        """The start of the oldest event that can be disputed, with two days to spare for any zone."""
        since = latest - _DAY * self._rules.dispute_days
        closed = [period.earliest for period in self._store.statements.periods() if period.closed > since]
        return int(min([month_around(since - _DAY, UTC).start, *closed])) - 2 * _DAY

    def _delete(
        self, selections: Mapping[str, Sequence[str]], before: Mapping[str, int], owners: Sequence[tuple[str, ...]]
    ) -> None:
        for key in selections:
            for selection in selections[key]:
                self._store.delete(selection, [(*owner, before[key]) for owner in owners])

    def _thin_readings(self, home: str, latest: int, before: int) -> Iterator[int]:
        """A day at a time, since a shortened retention can leave years of them. Yields how many each took."""
        sql, query = self._store.sql, "SELECT min(start) FROM readings WHERE home = ?"
        while (oldest := sql.execute(query, [home]).fetchone()[0]) is not None and oldest < before:
            sql.lock_ingest()
            until = min(before, oldest + _DAY)
            yield sql.execute("DELETE FROM readings WHERE home = ? AND start < ?", (home, until)).rowcount
        look_back_days = self._rules.look_back_days
        days = self._retention.roll_up_days or look_back_days + _ROLL_UP_AFTER_LOOK_BACK_DAYS
        while (count := roll_up(sql, home, latest - _DAY * days, look_back_days)) is not None:
            yield count
