"""Which group each home is in, and what each group drew in each quarter-hour."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from aggregator.store.sql import Tables, upsert
from aggregator.store.timeline import Past
from hearth_runtime.slots import SLOT_HOURS, Floats


class GroupSlot(NamedTuple):
    """NaN or infinity where there is no value."""

    power_kw: float
    others_kw: float
    """Of those that are not members, if the group's own meter was heard."""
    coverage: float
    baseline_kw: float
    min_kw: float
    max_kw: float


_VALUES = ", ".join(GroupSlot._fields)


class GroupTables(Tables):
    def members(self) -> dict[str, str]:
        return dict(self._sql.execute("SELECT home, name FROM group_members").fetchall())

    def place(self, groups: Mapping[str, str], epoch: int) -> None:
        rows = [(home, group, epoch) for home, group in groups.items()]
        self._sql.executemany(upsert("group_members", "home", "name, since"), rows)

    def note(self, slot: int, groups: Iterable[tuple[str, GroupSlot]]) -> None:
        rows = [(name, slot, *(each if math.isfinite(each) else None for each in values)) for name, values in groups]
        self._sql.executemany(upsert("group_slots", "name, slot", _VALUES), rows)

    def newest_slot(self, name: str) -> int | None:
        (slot,) = self._sql.execute("SELECT max(slot) FROM group_slots WHERE name = ?", [name]).fetchone()
        return None if slot is None else int(slot)

    def past(self, name: str, first_slot: int, count: int) -> Past:
        power_kw, _, coverage, baseline_kw, min_kw, max_kw = self._read(name, first_slot, count)
        return Past(power_kw * SLOT_HOURS, coverage, power_kw, baseline_kw, min_kw, max_kw)

    def others_kw(self, name: str, first_slot: int, count: int) -> Floats:
        return np.asarray(self._read(name, first_slot, count)[1])

    def _read(self, name: str, first_slot: int, count: int) -> Floats:
        query = f"SELECT slot, {_VALUES} FROM group_slots WHERE name = ? AND slot >= ? AND slot < ?"
        table = np.full((count, len(GroupSlot._fields)), np.nan)
        for slot, *values in self._sql.execute(query, (name, first_slot, first_slot + count)):
            table[slot - first_slot] = values
        return table.T
