"""What a home with `share_load = false` offers in place of its whole offer.

The sum at the meter, less the devices' plans, is the household's load. A device's range gives its plan away too,
being its rating less that plan. So the plan is left out, and the range tells only which wide step it lies in.
"""

import math

import numpy as np

from hearth_runtime.slots import Floats, to_wire
from protocol.messages import Offer, Storage

LEAST_STEP_KW, STEP_KWH = 1.0, 1.0
_STEPS_IN_A_RANGE = 5
_UNCERTAINTY_STEP_KW, _MOST_UNCERTAINTY_KW = 0.25, 1.0


def private_offer(offer: Offer, first_share: float) -> Offer:
    """`first_share` is the part of the first slot that the offer's ranges are for."""
    shares = np.append(first_share, np.ones(len(offer.planned_kw) - 1))
    storages = [_coarse(storage, shares) for storage in offer.storages]
    # Where the home's own range is the narrower, it is set by the connection, which says nothing of the load.
    ranges = {
        side: to_wire(np.minimum(getattr(offer, side), sum(np.array(getattr(each, side)) for each in storages)))
        for side in ("down_kw", "up_kw")
    }
    return offer.model_copy(
        update=ranges | {"storages": tuple(storages), "learned": {}, "uncertainty_kw": _level(offer.uncertainty_kw)}
    )


def private_rigid_offer(offer: Offer, grid_kw: float | None) -> Offer:
    """The offer's shape would be the load forecast's, so this gives the meter's reading, and then the mean."""
    planned_kw = np.full(len(offer.planned_kw), np.mean(offer.planned_kw))
    if grid_kw is not None:
        planned_kw[0] = grid_kw
    return offer.model_copy(update={"planned_kw": to_wire(planned_kw), "uncertainty_kw": _level(offer.uncertainty_kw)})


def _coarse(storage: Storage, shares: Floats) -> Storage:
    """The ranges hold for every plan within the step, so they promise nothing that the whole offer does not."""
    planned_kw, down_kw, up_kw = np.array([storage.planned_kw, storage.down_kw, storage.up_kw]) / shares
    step_kw = max(LEAST_STEP_KW, round(float((down_kw + up_kw).max()) / _STEPS_IN_A_RANGE))
    above_middle_kw = planned_kw - step_kw * np.round(planned_kw / step_kw)

    def room(kw: Floats) -> tuple[float, ...]:
        return to_wire(np.maximum(kw - step_kw / 2, 0).round(2) * shares)

    def energy(kwh: tuple[float, ...]) -> tuple[float, ...]:
        return to_wire(STEP_KWH * np.floor(np.array(kwh) / STEP_KWH))

    return storage.model_copy(
        update={
            "planned_kw": to_wire(np.zeros(len(shares))),
            "down_kw": room(down_kw - above_middle_kw),
            "up_kw": room(up_kw + above_middle_kw),
            "below_kwh": energy(storage.below_kwh),
            "above_kwh": energy(storage.above_kwh),
        }
    )


def _level(uncertainty_kw: tuple[float, ...]) -> tuple[float, ...]:
    """By the slot it shows when the household is active, and with no history it is the present load."""
    steps = math.ceil(float(np.sqrt(np.mean(np.square(uncertainty_kw)))) / _UNCERTAINTY_STEP_KW)
    return (min(steps * _UNCERTAINTY_STEP_KW, _MOST_UNCERTAINTY_KW),) * len(uncertainty_kw)
