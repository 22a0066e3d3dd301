import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.devices.battery import Battery
from edge_agent.planning.planner import GridBounds, plan_home
from edge_agent.planning.problem import Horizon
from edge_agent.snapshot import Measurement

BATTERY = Battery(capacity_kwh=4, charge_kw=3, discharge_kw=3, charge_efficiency=0.9, discharge_efficiency=0.9)


def plan(prices, load_kw, soc=0.0, export_price=None, **options):
    hours = np.ones(len(prices))
    horizon = Horizon(hours, np.array(prices), np.array(export_price or 0 * hours), load_kw * hours, {})
    return plan_home(horizon, {"b": BATTERY}, {"b": Measurement(0, soc=soc)}, **options)


def test_the_battery_buys_in_the_cheap_hour_just_what_the_dear_hour_needs():
    made = plan([0.1, 0.5], 1.62)
    assert made.devices["b"].power_kw == pytest.approx([2, -1.62])
    assert made.cost == pytest.approx(0.362)


def test_a_spread_smaller_than_the_losses_is_left_alone():
    assert plan([0.3, 0.33], 1).devices["b"].power_kw == pytest.approx([0, 0])


def test_a_schedule_outranks_the_price_and_the_grid_limit_outranks_a_schedule():
    at_least_4_kw = GridBounds(np.array([-np.inf, 4]), np.full(2, np.inf))
    assert plan([0.1, 0.5], 1, schedule=at_least_4_kw).grid_kw[1] == pytest.approx(4)
    limited = plan([0.1, 0.5], 1, schedule=at_least_4_kw, limits_kw=(-np.inf, 2.5))
    assert limited.grid_kw[1] == pytest.approx(2.5)
    assert limited.shortfalls_kwh == pytest.approx({"schedule's minimum": 1.5})


def test_a_limit_that_cannot_be_kept_still_gets_a_plan_that_names_it():
    assert plan([0.3], 5, limits_kw=(-np.inf, 2)).shortfalls_kwh == pytest.approx({"import limit": 3})


@given(st.lists(st.tuples(*[st.floats(-0.5, 1)] * 2, st.floats(0, 5)), min_size=1, max_size=12), st.floats(0, 1))
def test_every_plan_balances_and_can_be_carried_out_at_its_stated_cost(slots, soc):
    buy, sell, load_kw = (np.array(column).round(3) for column in zip(*slots, strict=True))
    made = plan(list(buy), load_kw, soc, list(sell))
    power_kw = made.devices["b"].power_kw
    assert made.grid_kw == pytest.approx(load_kw + power_kw, abs=1e-5)
    assert np.abs(power_kw).max() <= 3 + 1e-6
    stored_kwh = 4 * soc + np.cumsum(np.where(power_kw > 0, power_kw * 0.9, power_kw / 0.9))
    assert -1e-5 <= stored_kwh.min() <= stored_kwh.max() <= 4 + 1e-5
    bill = made.grid_kw @ np.where(made.grid_kw > 0, buy, sell)
    assert made.cost == pytest.approx(bill - stored_kwh[-1] * made.devices["b"].storage.final_value, abs=1e-4)
