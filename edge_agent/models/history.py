"""One channel's recent slot means, kept in memory so that each plan reads only the newest from the store."""

from collections.abc import Callable
from zoneinfo import ZoneInfo

import numpy as np

from protocol.slots import SLOT, Floats, start_of, window


class History:
    def __init__(self, read_slots: Callable[[int, int], Floats], length: int, zone: ZoneInfo | None = None) -> None:
        self._read_slots, self._length, self._zone = read_slots, length, zone
        self._values = np.full(length, np.nan)
        self._first_slot = -length

    def before(self, slot: int) -> Floats:
        """The slots that precede `slot`. With a zone they follow its clock: 96 places back is this time yesterday."""
        first_slot = slot - self._length
        if moved := first_slot - self._first_slot:
            self._values = window(self._values, self._first_slot, first_slot, self._length)
            fresh = moved if 0 < moved < self._length else self._length
            self._values[-fresh:] = self._read_slots(slot - fresh, fresh)
            self._first_slot = first_slot
        if self._zone is None or self._offset_slots(first_slot) == self._offset_slots(slot):
            return self._values
        shifts = np.array([self._offset_slots(past) for past in range(first_slot, slot)]) - self._offset_slots(slot)
        places = np.arange(self._length) + shifts
        inside = (places >= 0) & (places < self._length)
        aligned = np.full(self._length, np.nan)
        aligned[places[inside]] = self._values[inside]
        return aligned

    def _offset_slots(self, slot: int) -> int:
        offset = start_of(slot).astimezone(self._zone).utcoffset()
        return offset // SLOT if offset else 0
