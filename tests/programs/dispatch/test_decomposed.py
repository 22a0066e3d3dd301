from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aggregator.programs.dispatch import allocation as allocating
from aggregator.programs.dispatch.allocation import Ask, HomeFlex, StorageFlex, allocation
from aggregator.programs.dispatch.decomposed import batches, chains, method, newton
from aggregator.programs.dispatch.decomposed.method import decomposed_allocation
from aggregator.programs.dispatch.effects import added_cost
from aggregator.programs.dispatch.exact import exact_allocation
from aggregator.programs.dispatch.flex import planned_grid_kw, priced
from aggregator.programs.dispatch.tree import AskTree
from sparse_lp.solver import SolverError
from tests.support.offers import random_fleet, random_home, worst_breach

SLOTS = 24
ZEROS, FREE = np.zeros(SLOTS), np.full(SLOTS, np.inf)
A_WATT = 1e-3


def asks(homes):
    own_kw = exact_allocation(homes, Ask(-FREE, FREE, ZEROS)).grid_kw.sum(axis=0)
    level_kw, wave = ZEROS + own_kw.mean(), np.sin(np.arange(SLOTS) / 3)
    # Halfway between two splits is a split, so this target is within reach.
    target_kw = (own_kw + exact_allocation(homes, Ask(-FREE, FREE, ZEROS, 0.2 + 0.2 * wave)).grid_kw.sum(axis=0)) / 2
    return {
        "limit": Ask(-FREE, level_kw + 0.5 * len(homes), ZEROS),
        "reserve": Ask(-FREE, level_kw + 0.5 * len(homes), ZEROS + 0.2 * len(homes)),
        "target": Ask(target_kw, target_kw, ZEROS),
        "price": Ask(-FREE, level_kw + len(homes), ZEROS, 0.1 + 0.1 * wave),
        "too low": Ask(-FREE, ZEROS - len(homes), ZEROS),
        "too high": Ask(level_kw + 2 * len(homes), level_kw + 2 * len(homes), ZEROS),
    }


@pytest.fixture(scope="module")
def fleet():
    homes = random_fleet(1, 60, SLOTS)
    return homes, asks(homes)


def miss_kw(ask, found):
    return np.abs(AskTree(ask).miss_kw(found.grid_kw.sum(axis=0))[0])


def cost(homes, ask, found):
    return added_cost(homes if ask.price is None else [priced(home, ask.price) for home in homes], found)


def with_idle_batteries(home):
    """These can always stay idle, whichever direction the exact method forbids."""
    storages = [replace(each, planned_kw=each.planned_kw * (each.wear_cost == 0)) for each in home.storages]
    planned_kw = home.planned_kw + sum(
        new.planned_kw - old.planned_kw for new, old in zip(storages, home.storages, strict=True)
    )
    return replace(home, planned_kw=planned_kw, min_kw=planned_kw - 9, max_kw=planned_kw + 9, storages=storages)


@pytest.mark.parametrize("kind", ["limit", "reserve", "target", "price"])
def test_a_request_within_reach_is_met_for_at_most_a_hundredth_more_and_the_gap_is_no_understatement(fleet, kind):
    homes, ask = fleet[0], fleet[1][kind]
    exact, outcome = exact_allocation(homes, ask), decomposed_allocation(homes, ask)
    least, found = cost(homes, ask, exact), cost(homes, ask, outcome.allocation)
    assert miss_kw(ask, exact).max() < 1e-6
    assert miss_kw(ask, outcome.allocation).max() < 10 * A_WATT
    assert worst_breach(homes, outcome.allocation) < A_WATT
    assert -1e-3 < found - least <= outcome.gap + 1e-3
    assert outcome.gap < 0.01 * abs(least)


@pytest.mark.parametrize("kind", ["too low", "too high"])
def test_a_request_out_of_reach_is_missed_by_no_more_and_as_evenly_as_in_the_exact_split(fleet, kind):
    homes, ask = [with_idle_batteries(home) for home in fleet[0]], fleet[1][kind]
    found = decomposed_allocation(homes, ask).allocation
    least_kw, found_kw = miss_kw(ask, exact_allocation(homes, ask)), miss_kw(ask, found)
    assert worst_breach(homes, found) < A_WATT
    # It may miss by less, since the exact method picks a battery's direction by rule.
    assert found_kw.sum() <= 1.01 * least_kw.sum()
    assert found_kw.max() == pytest.approx(least_kw.max(), rel=0.05)


def test_small_batches_on_threads_with_a_sampled_slope_give_as_good_a_split_and_always_the_same(monkeypatch):
    monkeypatch.setattr(batches, "_STORAGES_A_BATCH", 200)
    monkeypatch.setattr(batches, "_HOMES_AT_ONCE", 30)
    monkeypatch.setattr(newton, "_VALUES_AT_ONCE", 2000)
    monkeypatch.setattr(method, "_HOMES_A_THREAD", 100)
    homes = random_fleet(2, 600, SLOTS)
    ask = Ask(-FREE, ZEROS + planned_grid_kw(homes, SLOTS).sum(axis=0).mean() + 200, ZEROS)
    first, second = (decomposed_allocation(homes, ask, sampled_homes=100) for _ in range(2))
    assert np.array_equal(first.allocation.grid_kw, second.allocation.grid_kw)
    assert first.allocation.grid_kw.sum(axis=0).max() == pytest.approx(ask.max_kw[0], rel=1e-3)
    assert (miss_kw(ask, first.allocation).max() < 10 * A_WATT, worst_breach(homes, first.allocation) < A_WATT) == (
        True,
        True,
    )
    assert 0 <= first.gap < 0.01 * abs(added_cost(homes, first.allocation))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 12), st.floats(-6, 8), st.booleans())
def test_each_home_can_run_its_part_and_keeps_its_reach_whatever_is_asked(seed, count, slots, kw_a_home, is_target):
    homes, max_kw = random_fleet(seed, count, slots), np.full(slots, kw_a_home * count)
    ask = Ask(max_kw if is_target else max_kw - np.inf, max_kw, np.zeros(slots))
    found = decomposed_allocation(homes, ask).allocation
    # A reach outranks the request, so it is kept as far as with none.
    exact = exact_allocation(homes, Ask(max_kw - np.inf, max_kw + np.inf, np.zeros(slots)))
    assert worst_breach(homes, found) < A_WATT
    for home, now_kw, exact_kw in zip(homes, found.grid_kw[:, 0], exact.grid_kw[:, 0], strict=True):
        beyond_kw, exact_beyond_kw = (abs(kw - np.clip(kw, *home.reach_now_kw)) for kw in (now_kw, exact_kw))
        assert beyond_kw <= exact_beyond_kw + A_WATT


def test_homes_with_up_to_64_storages_are_split_together():
    rng = np.random.default_rng(3)
    homes = [random_home(rng, SLOTS, count) for count in (0, 1, 5, 9, 64)]
    ask = Ask(-FREE, ZEROS + planned_grid_kw(homes, SLOTS).sum(axis=0).mean() + 10, ZEROS)
    found, exact = decomposed_allocation(homes, ask).allocation, exact_allocation(homes, ask)
    assert worst_breach(homes, found) < A_WATT
    assert miss_kw(ask, found).max() <= miss_kw(ask, exact).max() + 10 * A_WATT
    assert added_cost(homes, found) == pytest.approx(added_cost(homes, exact), rel=0.01)


def test_a_fleet_without_storages_keeps_its_plans():
    homes = [random_home(np.random.default_rng(4), SLOTS, 0)]
    assert decomposed_allocation(homes, Ask(ZEROS, ZEROS, ZEROS)).allocation.grid_kw.tolist() == [
        homes[0].planned_kw.tolist()
    ]


def test_a_full_battery_is_not_cycled_to_burn_energy():
    zeros, price = np.zeros(4), np.full(4, 0.3)
    battery = StorageFlex(zeros, zeros - 4, zeros + 4, zeros, zeros, 0.9, 0.9, 0)
    home = HomeFlex(zeros + 1, zeros - 3, zeros + 5, price, price, [battery])
    found = decomposed_allocation([home], Ask(zeros + 50, zeros + 50, zeros)).allocation
    assert found.grid_kw[0] == pytest.approx([1] * 4, abs=A_WATT)


def test_a_split_that_is_stopped_early_says_so_and_a_home_that_overruns_its_connection_is_mended(
    fleet, monkeypatch, caplog
):
    monkeypatch.setattr(method, "MOST_STEPS", 1)
    monkeypatch.setattr(method, "_FIRST_CHECK", 1)
    homes, ask = [replace(home, max_kw=home.planned_kw + 0.1) for home in fleet[0]], fleet[1]["too low"]
    assert worst_breach(homes, decomposed_allocation(homes, ask).allocation) < A_WATT
    assert "stopped after 1 steps" in caplog.text
    monkeypatch.setattr(method, "_OVERRUN_KW", np.inf)
    assert worst_breach(homes, decomposed_allocation(homes, ask).allocation) > 0.1


def test_a_small_fleet_for_which_the_exact_method_finds_no_path_is_decomposed(fleet):
    homes, ask = fleet[0], fleet[1]["too high"]
    with pytest.raises(SolverError):
        exact_allocation(homes, ask)
    found = allocation(homes, ask)
    assert worst_breach(homes, found) < A_WATT
    assert miss_kw(ask, found).sum() < np.abs(AskTree(ask).miss_kw(planned_grid_kw(homes, SLOTS).sum(axis=0))).sum()


def test_only_a_fleet_beyond_the_exact_size_is_decomposed(fleet, monkeypatch):
    homes, ask = fleet[0], fleet[1]["limit"]
    assert np.array_equal(allocation(homes, ask).grid_kw, exact_allocation(homes, ask).grid_kw)
    monkeypatch.setattr(allocating, "MOST_EXACT_HOMES", len(homes) - 1)
    assert np.array_equal(allocation(homes, ask).grid_kw, decomposed_allocation(homes, ask).allocation.grid_kw)


@pytest.mark.parametrize("rows", [1, 2, 3, 6])
def test_chains_agree_with_a_dense_inverse(rows):
    rng, slots = np.random.default_rng(rows), 11
    roots = rng.normal(size=(slots, rows, rows))
    blocks, give, kept = (
        roots @ roots.swapaxes(1, 2) + np.eye(rows),
        rng.uniform(0, 9, (slots, rows)),
        rng.uniform(0.8, 1, rows),
    )
    levels = np.eye(slots * rows) - np.diag(np.tile(kept, slots - 1), -rows)
    dense = levels @ np.diag(give.ravel()) @ levels.T + np.einsum("ts,tij->tisj", np.eye(slots), blocks).reshape(
        levels.shape
    )
    inverse, vectors = np.linalg.inv(dense).reshape(slots, rows, slots, rows), rng.normal(size=(slots, rows))
    expected_sum, expected = (
        np.einsum("ti,tisj,sj->ts", vectors, inverse, vectors),
        np.einsum("tisj,sj->ti", inverse, vectors),
    )
    blocks, give, kept, vectors = (each[..., None].astype(np.float32) for each in (blocks, give, kept, vectors))
    chains.factorise(blocks, give, kept)
    summed = chains.summed_inverse(blocks, give * kept, vectors, np.array([0]))
    assert chains.unpacked(summed, slots)[0] == pytest.approx(expected_sum, abs=1e-5)
    chains.solve(blocks, give * kept, vectors)
    assert vectors[..., 0] == pytest.approx(expected, abs=1e-5)
