"""What it would cost a home to draw less in an event, worked out from its offer as its gateway would from its plan."""

from typing import NamedTuple

import numpy as np

from aggregator.fleet.held_offer import HeldOffer
from hearth_runtime.slots import SLOT_HOURS, Floats

LEVELS = 13
_LEAST_KWH = 1e-4


class Supply(NamedTuple):
    """At even steps from the home's own plan to the most that it can do."""

    moved_kw: Floats
    cost: Floats


def supply_of(offer: HeldOffer, event: slice) -> Supply:
    """`event` has its slots in the offer."""
    planned_kw, down_kw, _, _, buy, sell = offer.series[:, event]
    hours = len(planned_kw) * SLOT_HOURS
    steps = [step for at in range(len(offer.storages)) for step in _steps(offer, at, event)]
    if offer.learned:
        # A learned device states no cost, so it is taken to make the energy up at the mean price.
        rest_kw = max(float((down_kw - offer.storages[:, 1, event].sum(axis=0)).min()), 0)
        steps.append((float(offer.import_price.mean()), rest_kw * min(hours, 1)))
    price, kwh = np.array([(0, 0), *sorted(steps)]).T
    moved_kw = np.linspace(0, min(kwh.sum() / hours, down_kw.mean()), LEVELS)
    before, after = (
        np.maximum(kw * buy, kw * sell).sum(axis=-1) for kw in (planned_kw, planned_kw - moved_kw[:, None])
    )
    cost = np.interp(moved_kw * hours, kwh.cumsum(), (price * kwh).cumsum()) + (after - before) * SLOT_HOURS
    return Supply(moved_kw, np.maximum(cost, 0))


def _steps(offer: HeldOffer, storage: int, event: slice) -> list[tuple[float, float]]:
    """The price and the kWh of each way to make up what the storage gives, the cheapest first."""
    planned_kw, down_kw, up_kw, below_kwh, above_kwh = offer.storages[storage].copy()
    gain, keep, final_value, loss_per_hour, wear_cost = offer.storage_terms[storage]
    grid_kw, _, room_kw, _, buy, sell = offer.series
    slots, last = np.arange(len(grid_kw)), event.stop - 1
    # What a kWh at the meter takes from the store, first by charging less and then by discharging.
    uncharged_kwh = np.minimum(planned_kw[event].clip(0), down_kw[event]).sum() * SLOT_HOURS
    wanted = [[uncharged_kwh, gain, 0.0], [down_kw[event].sum() * SLOT_HOURS - uncharged_kwh, 1 / keep, wear_cost]]

    # Each other slot can discharge less and then charge more, first from its own surplus and then from the grid.
    up_kw = np.minimum(up_kw, room_kw) * ((slots < event.start) | (slots > last))
    undone_kw, surplus_kw = np.minimum((-planned_kw).clip(0), up_kw), np.minimum((-grid_kw).clip(0), up_kw)
    edges_kw = np.sort([0 * up_kw, undone_kw, surplus_kw, up_kw], axis=0)
    is_undone, middle_kw = edges_kw[1:] <= undone_kw, (edges_kw[1:] + edges_kw[:-1]) / 2
    stored = np.where(is_undone, 1 / keep, gain) * np.exp(-loss_per_hour * SLOT_HOURS * (last - slots))
    prices = (np.where(middle_kw < surplus_kw, sell, buy) - wear_cost * is_undone) / stored
    amounts_kwh = np.diff(edges_kw, axis=0) * SLOT_HOURS * stored
    parts, times = np.nonzero(amounts_kwh > _LEAST_KWH)
    ways = zip(prices[parts, times].tolist(), times.tolist(), amounts_kwh[parts, times].tolist(), strict=True)

    steps = []
    for price, slot, kwh in sorted([*ways, (final_value, len(slots), np.inf)]):
        between = above_kwh[slot : event.start] if slot < event.start else below_kwh[last:slot]
        for part in wanted:
            if (taken_kwh := min(kwh, between.min(), part[0] * part[1])) > _LEAST_KWH:
                steps.append((price * part[1] + part[2], taken_kwh / part[1]))
                part[0], kwh = part[0] - taken_kwh / part[1], kwh - taken_kwh
                between -= taken_kwh
        if wanted[0][0] + wanted[1][0] < 2 * _LEAST_KWH:
            break
    return steps
