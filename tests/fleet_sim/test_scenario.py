from datetime import date

import numpy as np
import pytest

from edge_agent.drivers.simulated.device import Inputs
from fleet_sim.runs.results import Case
from fleet_sim.simulation.scenario import load_world
from hearth_runtime.errors import InputError
from tests.support.scenarios import citylearn_scenario, small_demo


def test_measured_rows_land_on_their_day_and_hour(tmp_path):
    (dwelling,) = load_world(citylearn_scenario(tmp_path, [range(8760)]), None, 1).dwellings
    assert dwelling.days(date(2025, 8, 1)).load_kw[::60].tolist() == list(range(1, 25))
    assert dwelling.days(date(2025, 7, 31)).load_kw[-61:-59].tolist() == [8759, 0]
    assert dwelling.devices["battery"].charge_efficiency == pytest.approx(0.9)


def test_the_day_when_the_clocks_go_back_has_25_hours(tmp_path):
    assert len(load_world(small_demo(tmp_path, start=("2025-11-25", "2025-10-25")), None, 1).slots) == 100


def test_days_that_the_price_file_lacks_are_named(tmp_path):
    (tmp_path / "p.csv").write_text("time,price\n2025-11-25T12:00,0.1\n2025-11-25T15:00,0.2\n")
    scenario = small_demo(tmp_path, prices=("[tariff]", '[tariff]\nprices_file = "p.csv"'))
    with pytest.raises(InputError, match=r"p.csv: has no price for 2025-11-25T18:00:00\+01:00"):
        load_world(scenario, None, 1)


def test_the_bill_and_the_peak_of_a_steady_home(tmp_path):
    world = load_world(citylearn_scenario(tmp_path, [np.full(8760, 2.4)]), None, 1)
    house, _, truth = world.house(world.dwellings[0])
    house.devices["battery"].inputs = Inputs(level_kw=0)
    house.advance(world.end)
    case = Case(world, [truth])
    assert (case.peak_kw, case.cost) == pytest.approx((2, 2 * 24 * world.prices()[0].mean()))
    assert case.limit_violations == 0


@pytest.mark.parametrize(("limit_kw", "command_kw"), [(99, -5), (99, 5), (0.01, 0)])
def test_a_broken_limit_is_seen(tmp_path, limit_kw, command_kw):
    world = load_world(small_demo(tmp_path, limit=("= 17", f"= {limit_kw}")), None, 1)
    house, _, truth = world.house(world.dwellings[0])
    house.devices["battery"].inputs = Inputs(level_kw=command_kw)
    house.advance(world.end)
    assert Case(world, [truth]).limit_violations > 0
