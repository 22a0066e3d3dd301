"""Packs homes of one shape into arrays by slot, variable and home, so that one NumPy call serves thousands."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from aggregator.programs.dispatch.flex import HomeFlex, StorageFlex, as_rows
from hearth_runtime.slots import SLOT_HOURS, Floats

Singles = NDArray[np.float32]

IMPORT, EXPORT = 0, 1
_STORAGES_A_BATCH = 32_768
_HOMES_AT_ONCE = 512
"""As many as stay in the processor's cache while they are turned from rows into columns."""
_LEAST_SIZE_KW = 0.1


@dataclass(frozen=True)
class Shape:
    """A slot's variables are import, export, each storage's charge, the first ones' discharge, and each one's level.

    A storage without losses or wear needs no discharge: its charge may be negative.
    """

    storages: int
    two_way: int

    @cached_property
    def charge(self) -> slice:
        return slice(2, 2 + self.storages)

    @cached_property
    def discharge(self) -> slice:
        return slice(self.charge.stop, self.charge.stop + self.two_way)

    @cached_property
    def level(self) -> slice:
        return slice(self.discharge.stop, self.discharge.stop + self.storages)


class Batch:
    """Power is in multiples of each home's size, so that single precision suits them all, and energy in slots of that.

    import - export - charge + discharge = others
    level[t] - kept * level[t-1] - gain * charge + drain * discharge = -planned_stored
    """

    def __init__(self, homes: Sequence[HomeFlex], members: list[int], shape: Shape, slots: int) -> None:
        def empty(*rows: int) -> Singles:
            return np.zeros((*rows, len(members)), np.float32)

        count = shape.storages
        self.groups, self.firsts = np.unique([homes[at].group for at in members], return_index=True)
        """The groups that have homes here, and where those begin. A group's homes lie side by side."""
        self.counts = np.diff(self.firsts, append=len(members))
        self.members, self.shape, self.size_kw = members, shape, empty()
        self.lower, self.upper = empty(slots, shape.level.stop), empty(slots, shape.level.stop)
        self.others, self.planned_stored = empty(slots), empty(slots, count)
        self.tariff = empty(slots, 2)
        """What a unit of import and of export costs."""
        self.gain, self.drain, self.kept, self.wear, self.final_value = (empty(count) for _ in range(5))
        self.last_slot = np.array([len(homes[at].planned_kw) - 1 for at in members])
        self.places = np.zeros((len(members), count), np.intp)
        """For each home, the row of each of its storages."""
        self.planned_cost, self.dearest = 0.0, 0.0
        for first in range(0, len(members), _HOMES_AT_ONCE):
            part = slice(first, first + _HOMES_AT_ONCE)
            some = [homes[at] for at in members[part]]
            self._pack_grids(some, part, self._pack_storages(some, part))
        self._narrow_to_what_lasts()
        self._narrow_to_reach(np.array([homes[at].reach_now_kw for at in members]).T / self.size_kw)

    def summed_kw(self, power: NDArray[np.floating], groups: int) -> Floats:
        """Over the homes of each of that many groups, by group first."""
        sums_kw = np.zeros((groups, len(power)))
        sums_kw[self.groups] = np.add.reduceat(power * self.size_kw, self.firsts, axis=1).T
        return sums_kw

    def by_home(self, by_group: Floats) -> Singles:
        """With the homes last. For one group, that axis is left to broadcasting."""
        values = np.ascontiguousarray(by_group[self.groups].T, np.float32)
        return values if len(self.groups) == 1 else np.repeat(values, self.counts, axis=-1)

    def stored(self, power: NDArray[np.floating]) -> NDArray[np.floating]:
        return np.minimum(power * self.gain, power * self.drain)

    def drawn(self, stored: NDArray[np.floating]) -> NDArray[np.floating]:
        return np.maximum(stored / self.gain, stored / self.drain)

    def power_range(self, slot: int) -> tuple[Singles, Singles]:
        shape, lower, upper = self.shape, self.lower[slot], self.upper[slot]
        least, most = lower[shape.charge].copy(), upper[shape.charge].copy()
        least[: shape.two_way] -= upper[shape.discharge]
        most[: shape.two_way] -= lower[shape.discharge]
        return least, most

    def grid_range(self, slot: int | slice) -> tuple[Singles, Singles]:
        lower, upper = self.lower[slot], self.upper[slot]
        return lower[..., IMPORT, :] - upper[..., EXPORT, :], upper[..., IMPORT, :] - lower[..., EXPORT, :]

    def _pack_storages(self, homes: list[HomeFlex], part: slice) -> Floats:
        """Returns what they plan together, by home and slot."""
        shape, slots = self.shape, len(self.others)
        zeros = np.zeros(slots)
        idle = StorageFlex(zeros, zeros, zeros, zeros, zeros, 1, 1, 0)
        storages = [
            each for home in homes for each in (*home.storages, *[idle] * (shape.storages - len(home.storages)))
        ]
        order = np.argsort(np.reshape([not _is_two_way(s) for s in storages], (len(homes), -1)), kind="stable")
        self.places[part] = order.argsort()
        storages = [storages[at] for at in (order.T + shape.storages * np.arange(len(homes))).ravel().tolist()]

        def series(name: str, fill: float | None) -> Singles:
            rows = as_rows([getattr(each, name) for each in storages], slots, fill)
            return np.ascontiguousarray(rows.astype(np.float32).T).reshape(slots, shape.storages, -1)

        terms = [
            (s.charge_efficiency, s.discharge_efficiency, s.loss_per_hour, s.wear_cost, s.final_value) for s in storages
        ]
        gain, efficiency, loss_per_hour, wear, final_value = np.array(terms).T.reshape(5, shape.storages, -1)
        self.gain[:, part], self.drain[:, part], self.wear[:, part] = gain, 1 / efficiency, wear
        self.kept[:, part] = np.exp(-loss_per_hour * SLOT_HOURS)
        self.final_value[:, part] = final_value
        planned, least, most = (series(name, 0) for name in ("planned_kw", "min_kw", "max_kw"))
        planned_kw = planned.sum(axis=1, dtype=float)
        self.planned_cost -= float((np.minimum(planned, 0).sum(axis=0) * wear).sum())
        self.size_kw[part] = size_kw = np.maximum((most - least).max(axis=(0, 1)), _LEAST_SIZE_KW)
        planned, least, most = planned / size_kw, least / size_kw, most / size_kw
        self.planned_stored[..., part] = np.minimum(planned * self.gain[:, part], planned * self.drain[:, part])
        lower, upper, two_way = self.lower[..., part], self.upper[..., part], np.s_[:, : shape.two_way]
        lower[:, shape.discharge] = np.maximum(-most[two_way], 0)
        upper[:, shape.discharge] = np.maximum(-least[two_way], 0)
        least[two_way], most[two_way] = np.maximum(least[two_way], 0), np.maximum(most[two_way], 0)
        lower[:, shape.charge], upper[:, shape.charge] = least, most
        # Past an offer's end the level can only leak, so its last bounds never bind.
        lower[:, shape.level] = series("below_kwh", None) / (-SLOT_HOURS * size_kw)
        upper[:, shape.level] = series("above_kwh", None) / (SLOT_HOURS * size_kw)
        return np.asarray(planned_kw.T)

    def _pack_grids(self, homes: list[HomeFlex], part: slice, storages_kw: Floats) -> None:
        slots, size_kw = len(self.others), self.size_kw[part, None]
        planned_kw, min_kw, max_kw, import_price, export_price = (
            as_rows([getattr(home, name) for home in homes], slots)
            for name in ("planned_kw", "min_kw", "max_kw", "import_price", "export_price")
        )
        is_over = np.arange(slots) > self.last_slot[part, None]
        for kw in min_kw, max_kw:
            np.copyto(kw, planned_kw, where=is_over)
        for price in import_price, export_price:
            price[is_over] = 0
            self.dearest = max(self.dearest, price.max(), -price.min())
        # Export that pays more than import would make importing and exporting at once look profitable.
        export_price = np.minimum(export_price, import_price)
        self.planned_cost += float(np.maximum(planned_kw * import_price, planned_kw * export_price).sum())
        self.tariff[:, IMPORT, part], self.tariff[:, EXPORT, part] = import_price.T, -export_price.T
        self.others[:, part] = ((planned_kw - storages_kw) / size_kw).T
        least, most = (np.ascontiguousarray((kw / size_kw).astype(np.float32).T) for kw in (min_kw, max_kw))
        lower, upper, shape = self.lower[..., part], self.upper[..., part], self.shape
        lowest = self.others[:, part] + lower[:, shape.charge].sum(axis=1) - upper[:, shape.discharge].sum(axis=1)
        highest = self.others[:, part] + upper[:, shape.charge].sum(axis=1) - lower[:, shape.discharge].sum(axis=1)
        # Bounds that the storages cannot reach may be infinite.
        self._set_grid_range(np.s_[:], part, least.clip(lowest, highest), most.clip(lowest, highest))

    def _set_grid_range(
        self, slot: int | slice, part: slice, least: NDArray[np.floating], most: NDArray[np.floating]
    ) -> None:
        self.lower[slot, IMPORT, part], self.upper[slot, IMPORT, part] = np.maximum(least, 0), np.maximum(most, 0)
        self.lower[slot, EXPORT, part], self.upper[slot, EXPORT, part] = np.maximum(-most, 0), np.maximum(-least, 0)

    def _narrow_to_what_lasts(self) -> None:
        """Leave only levels that a storage can get to, and from which it can keep its later bounds."""
        lowest, highest = self.lower[:, self.shape.level], self.upper[:, self.shape.level]
        changes, low, high = [], np.zeros_like(self.kept), np.zeros_like(self.kept)
        for slot, planned in enumerate(self.planned_stored):
            fall, rise = (self.stored(power) - planned for power in self.power_range(slot))
            changes.append((np.minimum(fall, 0), np.maximum(rise, 0)))
            low = np.maximum(lowest[slot], self.kept * low + changes[slot][0], out=lowest[slot])
            high = np.minimum(highest[slot], self.kept * high + changes[slot][1], out=highest[slot])
        for slot in range(len(changes) - 1, 0, -1):
            fall, rise = changes[slot]
            np.maximum(lowest[slot - 1], (lowest[slot] - rise) / self.kept, out=lowest[slot - 1])
            np.minimum(highest[slot - 1], (highest[slot] - fall) / self.kept, out=highest[slot - 1])

    def _narrow_to_reach(self, reach: Floats) -> None:
        """A reach outranks all else, so it is a bound. One that cannot be kept moves to the nearest power that can."""
        levels = self.lower[0, self.shape.level], self.upper[0, self.shape.level]
        least, most = (
            np.clip(self.others[0] + self.drawn(level + self.planned_stored[0]).sum(axis=0), *self.grid_range(0))
            for level in levels
        )
        self._set_grid_range(0, np.s_[:], reach[0].clip(least, most), reach[1].clip(least, most))


def batch_members(homes: Sequence[HomeFlex]) -> list[tuple[list[int], Shape]]:
    """Of the homes that have a storage, the most work first."""
    by_counts, by_shape = defaultdict(list), defaultdict[Shape, list[int]](list)
    for at, home in enumerate(homes):
        if home.storages:
            by_counts[len(home.storages), sum(map(_is_two_way, home.storages))].append(at)
    for (storages, two_way), members in by_counts.items():
        # Each shape takes a fixed time, so rare ones are padded into a few.
        storages = storages if storages <= 4 else 1 << (storages - 1).bit_length()
        by_shape[Shape(storages, two_way if two_way <= 1 else storages)] += members
    batches = []
    for shape, members in by_shape.items():
        members.sort(key=lambda at: homes[at].group)
        count = min(-(-len(members) * shape.storages * max(shape.storages // 4, 1) // _STORAGES_A_BATCH), len(members))
        batches += [(part.tolist(), shape) for part in np.array_split(members, count)]
    return sorted(batches, key=lambda batch: -len(batch[0]) * batch[1].storages * batch[1].level.stop)


def _is_two_way(storage: StorageFlex) -> bool:
    return bool(storage.charge_efficiency * storage.discharge_efficiency != 1 or storage.wear_cost)
