"""Makes a fleet of any size from real gateways' offers. Each copy is varied by itself, and plans again."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from aggregator.fleet.outlook import HORIZON_SLOTS
from aggregator.programs.dispatch.allocation import Allocation, Ask, HomeFlex, StorageFlex
from aggregator.programs.dispatch.effects import extra_kwh
from aggregator.programs.dispatch.problem import flexibility
from fleet_sim.load.offers import real_offers
from hearth_runtime.slots import Floats

Method = Callable[[Sequence[HomeFlex], Ask], Allocation]


def gateway_offers(cache: Path | None) -> list[HomeFlex]:
    """Of 200 generated homes. Running their gateways takes minutes."""
    if cache and cache.exists():
        return list(pickle.loads(cache.read_bytes()))
    offers = [offer for seed in (1, 2) for offer in real_offers(100, seed)]
    homes = [flexibility(offer, offer.planned_kw[0], offer.start) for offer in offers]
    if cache:
        cache.write_bytes(pickle.dumps(homes))
    return homes


def varied_fleet(originals: Sequence[HomeFlex], count: int, seed: int, plan: Method) -> list[HomeFlex]:
    """Without planning again, a split would find savings that hide what the request costs."""
    rng, free = np.random.default_rng(seed), np.full(HORIZON_SLOTS, np.inf)
    homes = [_varied(originals[at], rng) for at in rng.integers(len(originals), size=count)]
    found = plan(homes, Ask(-free, free, np.zeros(HORIZON_SLOTS)))
    return [_replanned(*each) for each in zip(homes, found.grid_kw, found.storage_kw, strict=True)]


def _varied(home: HomeFlex, rng: np.random.Generator) -> HomeFlex:
    size, shift, slots = rng.uniform(0.6, 1.5), int(rng.integers(-6, 7)), len(home.planned_kw)
    storages = [_varied_storage(each, size, shift, rng) for each in home.storages]
    others_kw = _later(home.planned_kw - sum(each.planned_kw for each in home.storages), shift)
    others_kw = others_kw * size * rng.uniform(0.7, 1.3) + rng.gamma(2, 0.04, slots) - 0.08
    planned_kw = others_kw + sum(each.planned_kw for each in storages)
    connection_kw = np.maximum(size * max(home.max_kw.max(), 17), planned_kw)
    min_kw = others_kw + sum(each.min_kw for each in storages)
    max_kw = np.minimum(others_kw + sum(each.max_kw for each in storages), connection_kw)
    # A supplier's share of the market's swing, its own margins, and a little of its own in each slot.
    swing = (home.import_price - home.import_price.mean()) * rng.uniform(-0.4, 0.2) + rng.normal(0, 0.002, slots)
    import_price = home.import_price + swing + rng.uniform(-0.03, 0.03)
    export_price = home.export_price + swing + rng.uniform(-0.03, 0.03)
    return HomeFlex(
        planned_kw, min_kw, max_kw, import_price, export_price, storages, (min_kw[0] - 1e-6, max_kw[0] + 1e-6)
    )


def _varied_storage(storage: StorageFlex, size: float, shift: int, rng: np.random.Generator) -> StorageFlex:
    power, (below, above) = size * rng.uniform(0.8, 1.2), size * rng.uniform(0.6, 1.3, 2)
    return replace(
        storage,
        planned_kw=power * _later(storage.planned_kw, shift),
        min_kw=power * _later(storage.min_kw, shift),
        max_kw=power * _later(storage.max_kw, shift),
        below_kwh=below * _later(storage.below_kwh, shift),
        above_kwh=above * _later(storage.above_kwh, shift),
        final_value=storage.final_value * rng.uniform(0.9, 1.1),
        loss_per_hour=storage.loss_per_hour * rng.uniform(0.7, 1.3),
    )


def _later(values: Floats, slots: int) -> Floats:
    return np.concatenate([values[-slots:], values[:-slots]])


def _replanned(home: HomeFlex, grid_kw: Floats, storage_kw: Sequence[Floats]) -> HomeFlex:
    storages = []
    for storage, kw in zip(home.storages, storage_kw, strict=True):
        moved_kwh = extra_kwh([storage], [kw], len(kw))[0]
        below_kwh, above_kwh = (
            np.maximum(storage.below_kwh + moved_kwh, 0),
            np.maximum(storage.above_kwh - moved_kwh, 0),
        )
        storages.append(
            replace(
                storage, planned_kw=kw.clip(storage.min_kw, storage.max_kw), below_kwh=below_kwh, above_kwh=above_kwh
            )
        )
    return replace(home, planned_kw=grid_kw.clip(home.min_kw, home.max_kw), storages=storages)
