"""What an allocation does to the homes, against their own plans."""

from collections.abc import Sequence

import numpy as np

from aggregator.programs.dispatch.allocation import Allocation, HomeFlex, StorageFlex
from protocol.slots import SLOT_HOURS, Floats


def added_cost(homes: Sequence[HomeFlex], found: Allocation) -> float:
    """Their bills and their devices' wear, less the worth of what is left in store."""
    cost = 0.0
    for home, grid_kw, storage_kw in zip(homes, found.grid_kw, found.storage_kw, strict=True):
        cost += _bill(home, grid_kw[: len(home.planned_kw)]) - _bill(home, home.planned_kw)
        for storage, kw in zip(home.storages, storage_kw, strict=True):
            worn_kwh = (np.minimum(storage.planned_kw, 0) - np.minimum(kw, 0)).sum() * SLOT_HOURS
            cost += storage.wear_cost * worn_kwh - storage.final_value * _extra_kwh(storage, kw)[-1]
    return float(cost)


def warmth_used(homes: Sequence[HomeFlex], found: Allocation) -> Floats:
    """For each home, the furthest that a room or a tank goes from its plan, as a share of the most that it may."""
    used = np.zeros(len(homes))
    for at, (home, storage_kw) in enumerate(zip(homes, found.storage_kw, strict=True)):
        for storage, kw in zip(home.storages, storage_kw, strict=True):
            # Only heat leaks.
            if storage.loss_per_hour:
                extra_kwh = _extra_kwh(storage, kw)
                sides = (-extra_kwh, storage.below_kwh), (extra_kwh, storage.above_kwh)
                used[at] = max(used[at], *(moved.max() / max(room.max(), 0.1) for moved, room in sides))
    return np.minimum(used, 1)


def _bill(home: HomeFlex, grid_kw: Floats) -> float:
    price = np.where(grid_kw > 0, home.import_price, np.minimum(home.export_price, home.import_price))
    return float(price @ grid_kw) * SLOT_HOURS


def _extra_kwh(storage: StorageFlex, power_kw: Floats) -> Floats:
    def stored_kwh(kw: Floats) -> Floats:
        return SLOT_HOURS * kw * np.where(kw > 0, storage.charge_efficiency, 1 / storage.discharge_efficiency)

    kept = np.exp(-storage.loss_per_hour * SLOT_HOURS * np.arange(len(power_kw)))
    return np.asarray(np.convolve(stored_kwh(power_kw) - stored_kwh(storage.planned_kw), kept)[: len(power_kw)])
