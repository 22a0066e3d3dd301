"""How often, and for what, a battery that is steered by modes leaves one."""

from itertools import pairwise

import numpy as np
import pytest

from edge_agent.drivers.simulated.surroundings import Day
from energy_data.prices import PriceSeries
from hearth_runtime.slots import slot_of
from tests.support.homes import BATTERY, RunningHome
from tests.support.messages import NOW
from tests.support.plans import steered_by_modes

FLAT = PriceSeries(slot_of(NOW), np.full(200, 0.3))
FULL_POWER = steered_by_modes(name="battery", full_power=True)


def modes_and_grid_kw(home, minutes, bounds_kw=None):
    modes, grid_kw = [], []
    for _ in range(minutes):
        if bounds_kw:
            home.gateway.decider._slot_bounds_kw = bounds_kw
        home.run(1)
        grid_kw.append(home.power_kw("grid"))
        modes.append(home.house.electronics["battery"].knobs["enable"])
    return modes, np.array(grid_kw)


def changes(modes):
    return sum(before != after for before, after in pairwise(modes))


def test_at_a_flat_price_it_stays_in_normal_mode_whatever_the_load_does(tmp_path):
    load_kw, sun = np.random.default_rng(0).uniform(0, [[3], [0.6]], (2, 1440))
    devices = {"battery": BATTERY | {"soc": 0.6}, "pv": {"kind": "pv"}}
    home = RunningHome(tmp_path, lambda _: Day(load_kw, sun), FLAT, devices=devices, **steered_by_modes(name="battery"))
    assert set(modes_and_grid_kw(home, 60)[0]) == {"normal"}


def test_a_mean_between_its_modes_is_met_by_running_each_for_a_part_of_the_slot(tmp_path):
    home = RunningHome(tmp_path, prices=FLAT, **FULL_POWER)
    home.run(1)
    modes, grid_kw = modes_and_grid_kw(home, 14, (2.4, 2.6))
    assert (changes(modes) <= 2, grid_kw.sum() / 15) == (True, pytest.approx(2.5, abs=0.35))


def test_a_fleets_bound_does_not_outrank_the_homes_limit(tmp_path):
    home = RunningHome(tmp_path, prices=FLAT, grid={"import_limit_kw": 4}, **FULL_POWER)
    home.run(1)
    assert modes_and_grid_kw(home, 14, (3.7, 3.9))[1].max() <= 4
