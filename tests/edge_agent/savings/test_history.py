from datetime import datetime

import numpy as np
import pytest

from edge_agent.home.controls import STEERING, Controls
from edge_agent.savings.days import day_number
from edge_agent.savings.history import day_record
from edge_agent.store import Store
from edge_agent.store.day_plans import DayPlan, day_plan, write_day_plan
from hearth_runtime.slots import slot_of
from hearth_runtime.sqlite.database import IN_MEMORY
from tests.support.billed_home import BERLIN, BilledHome

START = datetime(2021, 10, 31, tzinfo=BERLIN)
"""Of a day of 25 hours."""


def record_of(home):
    return day_record(home.settings, home.store, day_number(START.date()), slot_of(home.now))


def test_a_days_plan_is_its_first_through_later_plans_and_a_restart(tmp_path):
    home = BilledHome(tmp_path, START)
    home.live(0)
    first = home.gateway.decider.plan
    home.live(1)
    home.stay_off(0.5)
    home.live(0.5)
    record = record_of(home)
    assert record.planned["battery"][:96] == pytest.approx(first.devices["battery"].power_kw, abs=0.005)
    assert record.planned["battery/level"][:96] == pytest.approx(first.devices["battery"].level[:96], abs=0.001)
    assert record.planned["grid"][96:] == pytest.approx([first.whole.grid_kw[96]] * 4, abs=0.005)
    assert record.measured["grid"][:4] == pytest.approx([4 * home.kwh[home.first + at] for at in range(4)], abs=0.01)
    assert np.flatnonzero(record.is_unsteered).tolist() == [5]
    assert np.flatnonzero(np.isfinite(record.measured["grid"])).tolist() == [0, 1, 2, 3, 6, 7]


def test_a_plan_that_was_only_watched_makes_way_for_the_first_that_steers(tmp_path):
    home = BilledHome(tmp_path, START)
    home.gateway.set_controls(Controls())
    home.live(0.5)
    assert record_of(home).plan[:2] == (home.first, False)
    home.gateway.set_controls(STEERING)
    home.live(0.25)
    record = record_of(home)
    assert record.plan[:2] == (home.first + 2, True)
    assert np.flatnonzero(record.is_unsteered).tolist() == np.flatnonzero(np.isnan(record.planned["grid"])).tolist()


def test_two_years_of_plans_are_kept_and_a_damaged_one_is_passed_over():
    store = Store(IN_MEMORY)
    for day in range(733):
        write_day_plan(store, day, DayPlan(96 * day, True, {"grid": np.ones(96)}))
    store.database.execute("UPDATE day_plans SET series = x'00' WHERE day = 3")
    assert [day_plan(store, day) is not None for day in range(5)] == [False, False, True, False, True]
