"""A peak charge is planned over the month."""

import numpy as np
import pytest

from edge_agent.cli.what_if.plan import solve_series
from edge_agent.cli.what_if.replay import under_gateway
from edge_agent.forecast.month_peak import MonthPeak
from edge_agent.planning.horizon import Horizon
from edge_agent.planning.peak import PeakCharge
from edge_agent.store import Store
from edge_agent.store.recorder import IntervalRecord
from hearth_runtime.slots import SLOTS_A_DAY, slot_of
from hearth_runtime.sqlite.database import IN_MEMORY
from tests.support.homes import home_settings
from tests.support.messages import NOW
from tests.support.plans import CAR

TIERS = {
    "highest_days": 3,
    "minutes": 60,
    "tiers": [{"up_to_kw": 5, "price": 15}, {"up_to_kw": 10, "price": 35}, {"price": 60}],
}
BATTERY = {"kind": "battery", "capacity_kwh": 30, "charge_kw": 15, "discharge_kw": 15}
LOAD_KW = np.tile([2] * 16 + [7] * 4 + [2] * 4, 14)


@pytest.mark.parametrize(
    ("planned_kw", "peaks_kw", "cap_kw"),
    [(3, [], 4.8), (7, [], 9.8), (3, [5.6], 4.5), (3, [5.2, 5.2, 5.2], 9.8), (3, [9], 9.8), (12, [], 1e5)],
)
def test_the_cap_keeps_the_planned_tier_until_that_is_lost(planned_kw, peaks_kw, cap_kw):
    assert PeakCharge(**TIERS).cap_kw(planned_kw, peaks_kw) == pytest.approx(cap_kw)


def test_small_misses_do_not_raise_a_cap_that_is_charged_by_the_kw():
    charge = PeakCharge(price_per_kw=4)
    assert [charge.cap_kw(5, [peak_kw]) for peak_kw in (3, 5.1, 7)] == pytest.approx([5, 5, 6.8])


def planned_kw(devices, powers_kw, night_price, days_left):
    home, first = home_settings(devices=devices, tariff={"peak": TIERS}), slot_of(NOW) - 14 * SLOTS_A_DAY
    store = Store(IN_MEMORY)
    rows = [{name: float(kw[at // 4]) for name, kw in powers_kw.items()} for at in range(14 * SLOTS_A_DAY)]
    store.add_records([IntervalRecord(900 * at, 900 * at + 900, row) for at, row in enumerate(rows, first)], False)
    prices = np.repeat([night_price] * 3 + [0.3] * 21, 4), np.zeros(SLOTS_A_DAY)
    (found_kw,) = MonthPeak(home, home.tariff.peak, store).worthwhile_kw(slot_of(NOW), prices, [days_left])
    store.close()
    return found_kw


@pytest.mark.parametrize(
    ("night_price", "days_left", "is_higher"), [(0.27, 30, False), (0.1, 30, True), (0.1, 2, False)]
)
def test_a_higher_tier_is_planned_only_where_cheap_hours_pay_for_it(night_price, days_left, is_higher):
    assert (planned_kw({"b": BATTERY}, {"grid": LOAD_KW}, night_price, days_left) > 5) == is_higher


@pytest.mark.parametrize("device", [BATTERY, CAR], ids=["battery", "car"])
def test_a_peak_that_steering_made_is_not_taken_for_the_homes_need(device):
    steered_kw = np.tile([11] + [0] * 23, 14)
    assert planned_kw({"d": device}, {"grid": 2 + steered_kw, "d": steered_kw}, 0.3, 30) < 5


def test_a_running_gateway_holds_the_lowest_tier_that_its_load_allows():
    """With a day's plan alone, the nights' charging creeps from each tier into the next."""
    home = home_settings(devices={"b": BATTERY}, tariff={"peak": TIERS})
    edges = NOW.replace(day=27, hour=0).timestamp() + 3600.0 * np.arange(9 * 24 + 1)
    load_kw = LOAD_KW[: 9 * 24] + np.random.default_rng(1).uniform(-0.5, 0.5, 9 * 24)
    series = Horizon(edges, home.zone, np.tile([0.25] * 3 + [0.3] * 21, 9), 0 * load_kw, load_kw)
    december_kw = under_gateway(home, series).power_kw["grid"][4 * 24 :]
    assert 4.5 < december_kw.max() < 5


def test_a_plan_stays_within_a_tier_and_buys_no_fraction_of_the_next():
    """Only 2 kWh more would fit into the cheap hour, and they save far less than the next tier costs."""
    devices = {"b": BATTERY | {"capacity_kwh": 6, "soc": 0, "charge_kw": 100, "charge_efficiency": 1}}
    home = home_settings(devices=devices, tariff={"peak": TIERS | {"highest_days": 1}})
    edges = NOW.timestamp() + 3600.0 * np.arange(4)
    series = Horizon(edges, home.zone, np.array([0.1, 2, 2]), np.zeros(3), np.array([1.0, 4, 4]))
    assert solve_series(home, series).grid_kw.max() == pytest.approx(4.98)
