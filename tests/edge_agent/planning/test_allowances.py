"""Import that costs more beyond an amount for each day or month."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.cli.what_if.plan import plan_series
from tests.support.homes import RunningHome, home_settings
from tests.support.messages import NOW
from tests.support.plans import CAR, plan, planned_and_replayed

FREE_HOURS = {"kwh": 12, "per": "day", "surcharge": 0.5, "start": "01:00", "end": "04:00"}
BUY = [0.3, 0, 0, 0, 0.3, 0.3]
BATTERY = {"kind": "battery", "capacity_kwh": 30, "charge_kw": 10, "discharge_kw": 10, "soc": 0, "final_soc": 0}


def test_a_car_takes_only_the_allowance_in_capped_free_hours():
    for kw in planned_and_replayed(
        {"car": CAR | {"needed_kwh": 21}}, BUY, minutes=60, tariff={"allowances": [FREE_HOURS]}
    ):
        assert (kw["car"][1:4].sum(), kw["car"].sum()) == pytest.approx((12, 21), abs=0.15)


def test_a_battery_leaves_the_household_its_part_on_each_day():
    tariff = {"allowances": [FREE_HOURS]}
    for kw in planned_and_replayed({"b": BATTERY}, (BUY + [0.3] * 18) * 5, load_kw=1, minutes=60, tariff=tariff):
        assert kw["grid"].reshape(5, 24)[:, 1:4].sum(axis=1) == pytest.approx([12] * 5, abs=0.1)


def test_the_bill_has_the_surcharge_and_hours_past_midnight_belong_to_the_day_before():
    night = {"kwh": 3, "per": "day", "surcharge": 0.5, "start": "22:30", "end": "02:00", "so_far_kwh": 2}
    series = plan({}, [0.0] * 48, load_kw=1, minutes=60).horizon
    bill = plan_series(home_settings(devices={}, tariff={"allowances": [night]}), series).bill
    assert bill == pytest.approx(0.5 * (1 + 0.5 + 0))


def test_a_running_gateway_spreads_a_months_allowance_over_the_month(tmp_path):
    def charged_kwh(kwh):
        (folder := tmp_path / str(kwh)).mkdir()
        cheap = {"start": f"{NOW:%H}:00", "end": f"{NOW.hour + 2}:00"}
        tariff = {"export_price": 0, "allowances": [cheap | {"kwh": kwh, "per": "month", "surcharge": 1}]}
        return RunningHome(folder, tariff=tariff).trace_kw("battery", 60).clip(0).sum() / 60

    # Two or three of the month's last six days are in sight, and the household takes 1 kWh in the cheap hour.
    assert (charged_kwh(1000), charged_kwh(9)) == (pytest.approx(4), pytest.approx(2.4, abs=0.4))


@given(st.integers(0, 10**6), st.floats(0, 20), st.floats(0.01, 1))
def test_a_plan_costs_what_the_bill_says_and_no_more_than_one_that_ignores_the_allowance(seed, kwh, surcharge):
    buy, load_kw = np.random.default_rng(seed).uniform([0, 0], [0.5, 3], (8, 2)).T
    tables = {"tariff": {"allowances": [FREE_HOURS | {"kwh": kwh, "surcharge": surcharge}]}}
    made, blind = (plan({"b": BATTERY}, buy, load_kw=load_kw, minutes=60, **each) for each in (tables, {}))

    def bill(grid_kw):
        return buy @ grid_kw.clip(0) + surcharge * max(grid_kw[1:4].clip(0).sum() - kwh, 0)

    assert made.cost == pytest.approx(bill(made.grid_kw), abs=1e-6)
    assert made.cost <= bill(blind.grid_kw) + 0.01
