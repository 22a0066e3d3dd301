import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.fleet.groups import Groups
from aggregator.fleet.held_offer import HeldOffer
from aggregator.programs.dispatch.allocation import Ask, HomeFlex, StorageFlex, allocation, share_bounds
from aggregator.programs.dispatch.asked import Asked
from aggregator.programs.dispatch.problem import flexibility
from aggregator.programs.dispatch.requests import DispatchRequest
from hearth_runtime.slots import SLOT, slot_of
from protocol.messages import Offer
from tests.support.messages import MINUTE, NOW, charging_offer

NO_MINIMUM, NO_RESERVE = np.full(4, -np.inf), np.zeros(4)


def allocate(homes, *bounds):
    return allocation(homes, Ask(*bounds)).grid_kw


def home(dear_price=0.3, now=NOW):
    return flexibility(HeldOffer.of(Offer.model_validate(charging_offer(dear_price=dear_price))), 5, now)


def test_plans_that_fit_are_left_as_they_are():
    assert allocate([home(), home()], NO_MINIMUM, np.full(4, 10), NO_RESERVE).tolist() == [[5, 1, 1, 1]] * 2


def test_the_home_that_loses_least_is_the_one_moved():
    allocated_kw = allocate([home(0.6), home(0.3)], NO_MINIMUM, np.full(4, 7), NO_RESERVE)
    assert allocated_kw[:, 0] == pytest.approx([5, 2])
    assert allocated_kw.sum(axis=1) == pytest.approx([8, 8])


def test_an_impossible_limit_is_met_as_far_as_the_offers_go():
    assert allocate([home()], NO_MINIMUM, np.zeros(4), NO_RESERVE)[0] == pytest.approx([1, 1, 1, 1])


def idle_battery(load_kw, below_kwh, above_kwh):
    zeros, price = np.zeros(4), np.full(4, 0.3)
    storage = StorageFlex(zeros, zeros - 4, zeros + 4, zeros + below_kwh, zeros + above_kwh, 0.9, 0.9, 0)
    return HomeFlex(zeros + load_kw, zeros + load_kw - 4, zeros + load_kw + 4, price, price, [storage])


def test_a_miss_that_cannot_be_avoided_is_spread_out():
    allocated_kw = allocate([idle_battery(4, 2 / 0.9, 0)], NO_MINIMUM, np.zeros(4), NO_RESERVE)
    assert allocated_kw[0] == pytest.approx([2, 2, 2, 2])


def test_a_full_battery_is_not_cycled_to_burn_energy_toward_a_target():
    assert allocate([idle_battery(1, 9, 0)], np.full(4, 50), np.full(4, 50), NO_RESERVE)[0] == pytest.approx([1] * 4)


def test_what_has_passed_of_a_slot_cannot_be_moved():
    late = home(now=NOW + 7.5 * MINUTE)
    assert allocate([late], NO_MINIMUM, np.zeros(4), NO_RESERVE)[0, 0] == pytest.approx(3, abs=1e-3)


@given(st.lists(st.floats(2, 4), min_size=4, max_size=4))
def test_a_reachable_target_is_met_and_the_homes_bounds_add_up_to_it(target):
    target_kw = np.array(target)
    allocated_kw = allocate([home(0.6), home(0.3)], target_kw, target_kw, NO_RESERVE)
    assert allocated_kw.sum(axis=0) == pytest.approx(target_kw, abs=1e-5)
    low_kw, high_kw = share_bounds(
        [home(), home()], allocated_kw, np.array([[1.0] * 4, [0.0] * 4]), Ask(target_kw - 1, target_kw + 2, NO_RESERVE)
    )
    assert (high_kw.sum(axis=0), low_kw.sum(axis=0)) == (pytest.approx(target_kw + 2), pytest.approx(target_kw - 1))


def test_the_lowest_limit_holds_and_no_target_lifts_it():
    requests = (
        DispatchRequest(limit_kw=10),
        DispatchRequest(limit_kw=5, end=NOW + MINUTE),
        DispatchRequest(target_kw=(3, 20), start=NOW + SLOT),
    )
    min_kw, max_kw = Asked.of(Groups(), [each.on_whole_slots(NOW) for each in requests], slot_of(NOW), 4).bounds_kw[
        :, 0
    ]
    assert (min_kw.tolist(), max_kw.tolist()) == ([-np.inf, 3, 10, -np.inf], [5, 3, 10, 10])
