"""When a unit that both heats and cools was in which mode. It learns each mode from that mode's days alone."""

from collections.abc import Callable

import numpy as np
from pydantic import TypeAdapter

from edge_agent.store import Store
from edge_agent.store.kept import Kept
from hearth_runtime.slots import Floats
from protocol.models.load_forecast import HISTORY_SLOTS

Masking = Callable[[int, int], Floats]
"""For the slots from a first one: 0 for each that counts, and NaN for each that does not."""


def every_slot(first_slot: int, count: int) -> Floats:
    return np.zeros(count)


class UnitModes:
    def __init__(self, name: str, store: Store) -> None:
        self._store, self._kept = store, Kept(f"modes/{name}", TypeAdapter(list[tuple[int, str]]))
        self._changes = self._kept.read(store) or []

    def note(self, slot: int, mode: str) -> None:
        if not self._changes or self._changes[-1][1] != mode:
            outdated = sum(at < slot - HISTORY_SLOTS for at, _ in self._changes[1:])
            self._changes = [each for each in self._changes[outdated:] if each[0] < slot] + [(slot, mode)]
            self._kept.save(self._store, self._changes)

    def masking(self, mode: str) -> Masking:
        """The time before the first note is taken to have had that note's mode."""

        def mask(first_slot: int, count: int) -> Floats:
            at = np.searchsorted([slot for slot, _ in self._changes[1:]], first_slot + np.arange(count), "right")
            return np.where(np.array([each == mode for _, each in self._changes] or [True])[at], 0.0, np.nan)

        return mask
