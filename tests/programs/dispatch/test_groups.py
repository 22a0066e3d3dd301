"""The split for nested groups, under a limit out of reach, and of curtailment."""

from dataclasses import replace

import numpy as np
import pytest

from aggregator.programs.dispatch.allocation import Ask, HomeFlex, StorageFlex, allocation, share_bounds
from aggregator.programs.dispatch.curtailment import curtailed_now_kw, surcharged
from aggregator.programs.dispatch.decomposed.method import decomposed_allocation
from aggregator.programs.dispatch.effects import added_cost
from aggregator.programs.dispatch.exact import exact_allocation
from aggregator.programs.dispatch.flex import planned_grid_kw
from tests.support.offers import random_fleet, worst_breach

SLOTS = 16
ZEROS, FREE = np.zeros(SLOTS), np.full(SLOTS, np.inf)
METHODS = exact_allocation, lambda *problem: decomposed_allocation(*problem).allocation
# Two transformers, and two feeders behind the first. Some homes are behind no transformer, or no feeder.
PARENTS = 0, 1, 1, 0
INSIDE = (0, 1, 2, 3, 4), (1, 2, 3), (2,), (3,), (4,)


def totals_kw(homes, by_home):
    return np.array([by_home[[home.group in inside for home in homes]].sum(axis=0) for inside in INSIDE])


@pytest.fixture(scope="module")
def nested():
    """The bounds lie just around a split that a price has led to, so they can be kept, but not by the homes alone."""
    homes = [replace(home, group=at % 5) for at, home in enumerate(random_fleet(5, 40, SLOTS))]
    wave = 0.06 * np.sin(np.arange(SLOTS))
    prices = [(parent, Ask(-FREE, FREE, ZEROS, np.roll(wave, at))) for at, parent in enumerate(PARENTS)]
    kept_kw = totals_kw(homes, exact_allocation(homes, Ask(-FREE, FREE, ZEROS, subgroups=prices)).grid_kw)
    return homes, kept_kw - 1, kept_kw + 1


def ask_of(least_kw, most_kw):
    subgroups = [(parent, Ask(least_kw[at], most_kw[at], ZEROS)) for at, parent in enumerate(PARENTS, start=1)]
    return Ask(least_kw[0], most_kw[0], ZEROS, subgroups=subgroups)


@pytest.mark.parametrize("has_fleet_bounds", [True, False])
def test_both_methods_keep_every_groups_bounds_at_one_cost(nested, has_fleet_bounds):
    homes, least_kw, most_kw = nested[0], nested[1].copy(), nested[2].copy()
    if not has_fleet_bounds:
        least_kw[0], most_kw[0] = -FREE, FREE
    free = exact_allocation(homes, ask_of(least_kw - np.inf, most_kw + np.inf))
    assert (totals_kw(homes, free.grid_kw) > most_kw)[1:].any(axis=1).all()
    exact, decomposed = (method(homes, ask_of(least_kw, most_kw)) for method in METHODS)
    for found in exact, decomposed:
        assert worst_breach(homes, found) < 1e-3
        assert (kw := totals_kw(homes, found.grid_kw)) == pytest.approx(kw.clip(least_kw, most_kw), abs=0.01)
    assert added_cost(homes, decomposed) == pytest.approx(added_cost(homes, exact), rel=0.01)


def test_the_homes_bounds_add_up_within_each_group_around_them(nested):
    homes, least_kw, most_kw = nested
    grid_kw = allocation(homes, ask := ask_of(least_kw, most_kw)).grid_kw
    low_kw, high_kw = share_bounds(homes, grid_kw, np.random.default_rng(1).random(grid_kw.shape), ask)
    assert (low_kw <= grid_kw).all()
    assert (high_kw - grid_kw).max() > 0.05
    assert (totals_kw(homes, low_kw) >= least_kw - 1e-6).all()
    assert (totals_kw(homes, high_kw) <= most_kw + 1e-6).all()


def home_with_battery(load_kw, planned_kw, below_kwh=9):
    zeros = np.zeros(len(load_kw))
    battery = StorageFlex(zeros + planned_kw, zeros - 5, zeros + 5, zeros + below_kwh, zeros + 9, 0.95, 0.95, 0.1)
    grid_kw = zeros + load_kw + planned_kw
    return HomeFlex(grid_kw, zeros - 20, zeros + 20, zeros + 0.3, zeros + 0.1, [battery])


@pytest.mark.parametrize("method", METHODS)
def test_under_a_limit_out_of_reach_no_slot_gets_worse_than_alone(method):
    """The battery is meant for the last slot, and ends empty. An early miss costs more, which must not take it."""
    home = home_with_battery([4, 4, 4, 9], np.array([0, 0, 0, -4.0]), np.array([1.05, 1.05, 1.05, 0]))
    found_kw = method([home], Ask(np.full(4, -np.inf), np.ones(4), np.zeros(4))).grid_kw[0]
    assert found_kw == pytest.approx([4, 4, 4, 5], abs=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_what_little_there_is_goes_to_the_highest_peak(method):
    home = home_with_battery([3, 3, 9, 3], 0, below_kwh=0.75 / 0.95)
    found_kw = method([home], Ask(np.full(4, -np.inf), np.ones(4), np.zeros(4))).grid_kw[0]
    assert found_kw == pytest.approx([3, 3, 6, 3], abs=0.05)


def roof(export_price):
    zeros = np.zeros(4)
    array = StorageFlex(zeros - 5, zeros - 5, zeros, zeros + 5, zeros + 5, 1, 1, 0)
    return HomeFlex(zeros - 5, zeros - 5, zeros, zeros + 0.3, zeros + export_price, [array])


def test_curtailment_goes_round_even_where_one_home_is_always_the_cheapest_to_curtail():
    homes, curtailed_kw = [roof(price) for price in (0.02, 0.08, 0.12)], np.zeros(3)
    ask = Ask(np.full(4, -12.0), np.full(4, np.inf), np.zeros(4))
    assert (allocation(homes, ask).grid_kw - planned_grid_kw(homes, 4))[:, 0] == pytest.approx([3, 0, 0])
    for slot in range(1, 31):
        found = allocation(surcharged(homes, curtailed_kw / (5 * slot)), ask)
        curtailed_kw += [kw for kw, _ in map(curtailed_now_kw, homes, found.storage_kw)]
    assert curtailed_kw == pytest.approx([30] * 3, abs=3.01)
