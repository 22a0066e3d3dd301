"""What the fleet's operator does in a fault run: keeps the programmes going, backs up, restores and releases."""

import io
from collections.abc import Callable, Iterator
from itertools import cycle
from typing import Any

from aggregator.upkeep.backup import write_backup
from aggregator.upkeep.restore import restore_backup
from fleet_sim.faults.copies import Key
from fleet_sim.faults.fleet_limit import LIMIT_KW_A_HOME
from fleet_sim.faults.ledger import bookings
from fleet_sim.faults.programmes import EVENTS
from fleet_sim.faults.rig import Rig
from fleet_sim.faults.stored import select
from hearth_runtime.errors import InputError

_READINGS = 'SELECT home, start, "end" FROM readings'
_PATIENCE_MINUTES = 30
"""Less than a schedule has left to run, so that its expiry cannot pass for a release."""


class Operator:
    def __init__(self, rig: Rig) -> None:
        self._rig, self._backup, self._backed_up = rig, b"", set[Key]()
        self._turns = cycle((route, {key: 0.3 * len(rig.members), **terms}) for route, (key, terms) in EVENTS.items())
        self._turn: tuple[str, Any] = next(self._turns)
        self.limit_stood: dict[float, float] = {}
        """From when each limit was asked for, to when it was last seen in force."""
        self.failures: list[str] = []
        self.newer_than_backups = set[Key]()
        """The readings that came between a backup and its restore."""
        self.entries_restored = self.entries_changed = 0

    def keep_programmes_going(self) -> None:
        """The kinds of event take turns, since the aggregator refuses one that overlaps another."""
        rig = self._rig
        if not self.look_at_limit():
            rig.call("POST", "/resume")
            if rig.call("POST", "/dispatch/requests", {"limit_kw": LIMIT_KW_A_HOME * len(rig.members)}):
                now = rig.clock.true_seconds()
                self.limit_stood[now] = now
        if rig.call("POST", *self._turn):
            self._turn = next(self._turns)

    def look_at_limit(self) -> bool:
        """False if the aggregator says that it has none, as after a release or the loss of its requests."""
        now, view = self._rig.clock.true_seconds(), self._rig.call("GET", "/dispatch")
        if view and view["requests"]:
            self.limit_stood[max(self.limit_stood, default=now)] = now
        return view is None or bool(view["requests"])

    def back_up(self) -> None:
        try:
            write_backup(self._rig.data_dir, target := io.BytesIO(), self._rig.clock())
            self._backup, self._backed_up = target.getvalue(), set(select(self._rig.store, _READINGS))
        except InputError as error:
            self.failures.append(f"the backup failed: {error}")

    def restore(self) -> None:
        """The newest backup, over the data directory of an aggregator that is not running."""
        rig = self._rig
        ledger, held = bookings(rig.store), set(select(rig.store, _READINGS))
        rig.ledger.note(ledger)
        try:
            restore_backup(io.BytesIO(self._backup), "the backup", rig.data_dir, rig.clock())
        except InputError as error:
            self.failures.append(f"the restore failed: {error}")
        self.newer_than_backups |= held - self._backed_up
        self.entries_restored += len(ledger)
        self.entries_changed += len(set(ledger) - set(bookings(rig.store)))

    def release_on_a_full_disk(self, is_in_reach: Callable[[str], bool]) -> Iterator[None]:
        """The order must free the homes without a write, and still stand after a restart. It yields while it waits."""
        rig = self._rig
        self.look_at_limit()
        rig.aggregator.fill_disk(True)
        if rig.call("POST", "/release") is None:
            self.failures.append("the release was refused on a full disk")
        yield from self._expect(
            lambda: not any(member.house.is_steered_by_fleet for member in rig.members if is_in_reach(member.name)),
            "a home was still steered after the release",
        )
        rig.aggregator.kill()
        rig.aggregator.start()
        yield from self._expect(
            lambda: (rig.call("GET", "/overview") or {}).get("hold") and not self.look_at_limit(),
            "the release did not outlast a restart",
        )
        yield from self._expect(lambda: rig.call("POST", "/resume") is not None, "the fleet could not be resumed")

    def _expect(self, check: Callable[[], object], failure: str) -> Iterator[None]:
        deadline = self._rig.clock.true_seconds() + 60 * _PATIENCE_MINUTES
        while not check():
            if self._rig.clock.true_seconds() > deadline:
                self.failures.append(failure)
                return
            yield
