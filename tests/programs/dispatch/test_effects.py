import numpy as np
import pytest

from aggregator.programs.dispatch.allocation import Allocation, HomeFlex, StorageFlex
from aggregator.programs.dispatch.effects import added_cost, warmth_used

ZEROS = np.zeros(3)
HALVED_EACH_SLOT = 4 * np.log(2)


def home(*storages):
    return HomeFlex(ZEROS + 1, ZEROS - 9, ZEROS + 9, np.array([0.2, 0.4, 0.4]), ZEROS + 0.1, storages)


def storage(*terms):
    return StorageFlex(ZEROS, ZEROS - 4, ZEROS + 4, ZEROS + 1, ZEROS + 2, *terms)


def moved(homes, *storage_kw):
    """The fleet's slots go on after the offers."""
    grid_kw = [np.append(each.planned_kw + sum(kw), [1, 1]) for each, kw in zip(homes, storage_kw, strict=True)]
    return Allocation(np.array(grid_kw), storage_kw)


def test_the_cost_counts_bills_wear_and_what_is_left_at_the_end_of_each_offer():
    homes = [home(), home(storage(0.9, 0.8, 0.3, 0, 0.02)), home(storage(1, 1, 0.3, HALVED_EACH_SLOT))]
    powers_kw = [], [np.array([4.0, -2, 0])], [np.array([4.0, 0, 0])]
    battery = 0.2 - 0.25 * (0.4 + 0.1) + 0.5 * 0.02 - 0.3 * (0.9 - 0.5 / 0.8)
    heat = 0.2 - 0.3 * 0.25
    assert added_cost(homes * 400, moved(homes * 400, *powers_kw * 400)) == pytest.approx(400 * (battery + heat))


def test_warmth_is_the_largest_share_of_its_room_that_a_leaking_storage_uses():
    heat, battery = storage(1, 1, 0, HALVED_EACH_SLOT), storage(0.9, 0.9, 0)
    homes = [home(), home(battery), home(heat), home(heat, heat)]
    powers_kw = [], [ZEROS + 2], [ZEROS + 2], [ZEROS + 2, np.array([-3.0, 0, 0])]
    assert warmth_used(homes * 200, moved(homes * 200, *powers_kw * 200)) == pytest.approx(
        [0, 0, 0.875 / 2, 0.75] * 200
    )
