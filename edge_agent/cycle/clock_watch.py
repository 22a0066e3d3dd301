"""Doubts the system clock. A Pi has no clock battery, and prices for the wrong hour are worse than none."""

import time
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from pydantic import TypeAdapter

from edge_agent.store import Store
from edge_agent.store.kept import Kept
from hearth_runtime.slots import from_epoch

TOLERANCE_SECONDS = 300
TIME_SYNC = Path("/run/systemd/timesync")
_NOTED, _NOTED_EVERY_SECONDS = Kept("clock", TypeAdapter(float)), 3600


def _seconds_since_boot() -> float:
    """Nobody can set this clock. On Linux it also counts the time in suspension."""
    return time.clock_gettime(time.CLOCK_BOOTTIME) if hasattr(time, "CLOCK_BOOTTIME") else time.monotonic()


class ClockWatch:
    def __init__(
        self,
        store: Store,
        reference: Callable[[], float | None],
        time_sync: Path = TIME_SYNC,
        steady: Callable[[], float] = _seconds_since_boot,
        can_ask: bool = False,
    ) -> None:
        """With `can_ask`, an aggregator will tell whether a jump has put the clock right, or wrong."""
        self._store, self._reference, self._time_sync = store, reference, time_sync
        self._noted = self._latest = _NOTED.read(store) or 0.0
        self._is_vouched_for, self._steady, self._can_ask = False, steady, can_ask
        self._booted_at: float | None = None

    def vouch(self, now: datetime) -> None:
        """The resident does, or the aggregator's clock."""
        self._is_vouched_for, self._latest = True, now.timestamp()
        self._booted_at = now.timestamp() - self._steady()

    def doubt(self, now: datetime) -> str:
        """Why the clock cannot be trusted, or nothing."""
        if cause := self._cause(epoch := now.timestamp()):
            return (
                f"clock: it says {now:%Y-%m-%d %H:%M} UTC, but {cause}. The plan steers nothing until it is "
                "set. If it is right, say so by switching control on again"
            )
        self._latest = epoch
        if self._booted_at is None and self._can_ask:
            self._booted_at = epoch - self._steady()
        if abs(epoch - self._noted) >= _NOTED_EVERY_SECONDS:
            self._noted = epoch
            _NOTED.save(self._store, epoch)
        return ""

    def _cause(self, epoch: float) -> str:
        if (self._time_sync / "synchronized").exists():
            return ""
        if (reference := self._reference()) is not None and not self._is_vouched_for:
            is_off = abs(reference - epoch) > TOLERANCE_SECONDS
            return f"Home Assistant says {from_epoch(reference):%Y-%m-%d %H:%M}" if is_off else ""
        if self._booted_at is not None and abs(jump := epoch - self._steady() - self._booted_at) > TOLERANCE_SECONDS:
            return f"it has jumped by {jump / 60:+.0f} minutes"
        if epoch < self._latest - TOLERANCE_SECONDS:
            return f"the gateway has already run at {from_epoch(self._latest):%Y-%m-%d %H:%M}"
        return "no time server has confirmed it" if self._time_sync.is_dir() and not self._is_vouched_for else ""
