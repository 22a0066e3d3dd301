"""What an allocation does to the homes, against their own plans."""

from collections.abc import Sequence

import numpy as np

from aggregator.compute.workers import shards_of
from aggregator.programs.dispatch.flex import Allocation, HomeFlex, StorageFlex, as_rows, planned_grid_kw
from hearth_runtime.slots import SLOT_HOURS, Floats

_HOMES_AT_ONCE = 512


def added_cost(homes: Sequence[HomeFlex], found: Allocation) -> float:
    """Their bills and their devices' wear, less the worth of what is left in store."""
    cost, slots = 0.0, found.grid_kw.shape[1]
    for part in shards_of(len(homes), _HOMES_AT_ONCE):
        some = homes[part]
        import_price = as_rows([home.import_price for home in some], slots, 0)
        export_price = np.minimum(as_rows([home.export_price for home in some], slots, 0), import_price)
        for sign, grid_kw in (1, found.grid_kw[part]), (-1, planned_grid_kw(some, slots)):
            cost += sign * np.maximum(grid_kw * import_price, grid_kw * export_price).sum() * SLOT_HOURS
        storages = [storage for home in some for storage in home.storages]
        powers_kw = [kw for each in found.storage_kw[part] for kw in each]
        planned_kw, power_kw = as_rows([s.planned_kw for s in storages], slots, 0), as_rows(powers_kw, slots, 0)
        worn_kwh = (np.minimum(planned_kw, 0) - np.minimum(power_kw, 0)).sum(axis=1) * SLOT_HOURS
        left_kwh = _extra_kwh(storages, planned_kw, power_kw)[range(len(storages)), [len(kw) - 1 for kw in powers_kw]]
        cost += worn_kwh @ [s.wear_cost for s in storages] - left_kwh @ [s.final_value for s in storages]
    return float(cost)


def warmth_used(homes: Sequence[HomeFlex], found: Allocation) -> Floats:
    """For each home, the furthest that a room or a tank goes from its plan, as a share of the most that it may."""
    used, slots = np.zeros(len(homes)), found.grid_kw.shape[1]
    for part in shards_of(len(homes), _HOMES_AT_ONCE):
        # Only heat leaks.
        warm = [
            (at, storage, kw)
            for at in range(len(homes))[part]
            for storage, kw in zip(homes[at].storages, found.storage_kw[at], strict=True)
            if storage.loss_per_hour
        ]
        if warm:
            owners, storages, powers_kw = zip(*warm, strict=True)
            moved_kwh = extra_kwh(storages, powers_kw, slots)
            for sign, rooms_kwh in (-1, [s.below_kwh for s in storages]), (1, [s.above_kwh for s in storages]):
                room_kwh = np.maximum(as_rows(rooms_kwh, slots).max(axis=1), 0.1)
                np.maximum.at(used, list(owners), (sign * moved_kwh).max(axis=1) / room_kwh)
    return np.minimum(used, 1)


def extra_kwh(storages: Sequence[StorageFlex], powers_kw: Sequence[Floats], slots: int) -> Floats:
    """How much more than planned is in store, by storage and slot."""
    return _extra_kwh(storages, as_rows([s.planned_kw for s in storages], slots, 0), as_rows(powers_kw, slots, 0))


def _extra_kwh(storages: Sequence[StorageFlex], planned_kw: Floats, power_kw: Floats) -> Floats:
    terms = [(s.charge_efficiency, 1 / s.discharge_efficiency, s.loss_per_hour) for s in storages]
    gain, drain, loss_per_hour = np.reshape(terms, (-1, 3)).T[..., None]
    extra = SLOT_HOURS * (
        np.minimum(power_kw * gain, power_kw * drain) - np.minimum(planned_kw * gain, planned_kw * drain)
    )
    # Each pass adds what is left of twice as many earlier slots.
    for span in 2 ** np.arange((extra.shape[1] - 1).bit_length()):
        extra[:, span:] += np.exp(-loss_per_hour * SLOT_HOURS * span) * extra[:, :-span]
    return np.asarray(extra)
