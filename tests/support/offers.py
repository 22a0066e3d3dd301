"""Random homes' offers, and a check of an allocation that shares no code with the methods."""

import numpy as np

from aggregator.programs.dispatch.allocation import HomeFlex, StorageFlex
from hearth_runtime.slots import SLOT_HOURS


def random_storage(rng, slots):
    kind, rated_kw = rng.choice(["battery", "heat", "vehicle"]), rng.uniform(1, 8)
    is_there = np.ones(slots) if kind != "vehicle" else np.arange(slots) >= rng.integers(slots)
    min_kw, max_kw = np.full(slots, -rated_kw * (kind == "battery")), rated_kw * is_there
    planned_kw = rng.uniform(min_kw, max_kw) * (rng.random(slots) < 0.4)
    below_kwh, above_kwh = rng.uniform(0, rated_kw, (2, 1)) * (rng.random((2, slots)) < 0.93)
    efficiency = rng.uniform(0.85, 0.98) if kind == "battery" else 1.0
    loss, wear = rng.uniform(0, 0.2) * (kind == "heat"), 0.02 * (kind == "battery")
    return StorageFlex(
        planned_kw, min_kw, max_kw, below_kwh, above_kwh, efficiency, efficiency, rng.uniform(0.2, 0.3), loss, wear
    )


def random_home(rng, slots, storage_count):
    storages = [random_storage(rng, slots) for _ in range(storage_count)]
    planned_kw = rng.uniform(-1, 2, slots) + sum(each.planned_kw for each in storages)
    connection_kw = np.abs(planned_kw).max() * rng.uniform(1, 1.5)
    price = 0.3 + rng.uniform(0, 0.1) * np.sin(np.arange(slots) / 4) + rng.normal(0, 0.01, slots)
    reach_kw = (-np.inf, np.inf) if rng.random() < 0.5 else tuple(planned_kw[0] + np.sort(rng.normal(0, 1, 2)))
    limit_kw = np.full(slots, connection_kw)
    return HomeFlex(planned_kw, -limit_kw, limit_kw, price, price - rng.uniform(-0.02, 0.2), storages, reach_kw)


def random_fleet(seed, count, slots):
    """One in five offers ends early."""
    rng = np.random.default_rng(seed)
    lengths = np.where(rng.random(count) < 0.2, rng.integers(1, slots + 1, count), slots)
    return [random_home(rng, length, rng.integers(4)) for length in lengths]


def worst_breach(homes, found):
    """In kW or kWh, of any home's or storage's limits, or of a home's balance."""
    breaches = [0.0]
    for home, grid_kw, storage_kw in zip(homes, found.grid_kw, found.storage_kw, strict=True):
        slots = len(home.planned_kw)
        moved_kw = sum(kw - storage.planned_kw for storage, kw in zip(home.storages, storage_kw, strict=True))
        breaches += [*abs(grid_kw[:slots] - home.planned_kw - moved_kw), *abs(grid_kw[slots:] - home.planned_kw[-1])]
        breaches += [*(home.min_kw - grid_kw[:slots]), *(grid_kw[:slots] - home.max_kw)]
        for storage, power_kw in zip(home.storages, storage_kw, strict=True):
            breaches += [*(storage.min_kw - power_kw), *(power_kw - storage.max_kw)]
            extra_kwh = 0.0
            for slot in range(slots):
                extra_kwh *= np.exp(-storage.loss_per_hour * SLOT_HOURS)
                for sign, kw in (1, power_kw[slot]), (-1, storage.planned_kw[slot]):
                    share = storage.charge_efficiency if kw > 0 else 1 / storage.discharge_efficiency
                    extra_kwh += sign * kw * share * SLOT_HOURS
                breaches += [extra_kwh - storage.above_kwh[slot], -extra_kwh - storage.below_kwh[slot]]
    return np.max(breaches)
