"""A peak charge that counts only in certain hours."""

from contextlib import closing

import numpy as np
import pytest
from pydantic import ValidationError

from edge_agent.cli.what_if.plan import plan_series
from edge_agent.cli.what_if.replay import under_gateway
from edge_agent.forecast.month_peak import MonthPeak
from edge_agent.planning.horizon import Horizon, PeakRecord
from edge_agent.planning.peak import PeakCharge
from edge_agent.store import Store
from edge_agent.store.recorder import IntervalRecord
from hearth_runtime.slots import slot_of
from hearth_runtime.sqlite.database import IN_MEMORY
from tests.support.feeds import at
from tests.support.homes import BATTERY, home_settings
from tests.support.plans import CAR

EVENING = {"start": "16:00", "end": "21:00"}


def home_with(devices, *periods, **tables):
    return home_settings(devices=devices, tariff={"peak": {"price_per_kw": 10, "periods": periods}}, **tables)


def hourly(home, start, prices, load_kw, **more):
    edges, ones = at(start).timestamp() + 3600.0 * np.arange(len(prices) + 1), np.ones(len(prices))
    return Horizon(edges, home.zone, prices * ones, 0 * ones, load_kw * ones, **more)


def test_a_car_charges_at_full_power_in_cheap_hours_outside_the_demand_window():
    home = home_with({"car": CAR | {"needed_kwh": 14, "plugged_in": "16:00", "departure": "00:00"}}, EVENING)
    outcome = plan_series(home, hourly(home, "2027-01-12T16", [0.3] * 6 + [0.1] * 2, 0))
    assert [*outcome.power_kw["car"], outcome.bill] == pytest.approx([0] * 6 + [7, 7, 1.4])


@pytest.mark.parametrize(
    ("period", "charge"),
    [
        (EVENING, 30),
        (EVENING | {"days": "weekdays"}, 20),
        (EVENING | {"months": [6, 7]}, 0),
        ({"start": "15:30", "end": "21:00"}, 50),
        ({"start": "23:00", "end": "01:00", "days": "sat"}, 40),
    ],
)
def test_only_the_periods_are_billed_by_the_homes_clock(period, charge):
    home, load_kw = home_with({}, period, timezone="Australia/Sydney"), np.ones(72)
    load_kw[[15, 16, 21, 44, 48]] = 5, 2, 9, 3, 4  # From Friday's midnight.
    assert plan_series(home, hourly(home, "2027-01-14T13", [0] * 72, load_kw)).bill == pytest.approx(charge)


def test_this_months_peak_makes_no_room_in_the_next_months_first_window():
    home = home_with({"b": BATTERY | {"soc": 1}}, EVENING)
    series = hourly(home, "2027-01-31T22", [0.9] * 18 + [0.3] * 5, 1, peak=PeakRecord((8,)))
    assert plan_series(home, series).power_kw["grid"][18:] == pytest.approx(np.zeros(5), abs=1e-6)


def test_a_period_that_splits_a_metering_window_is_refused():
    with pytest.raises(ValidationError, match="16:30 lies inside a metering window of 60 minutes"):
        PeakCharge(price_per_kw=1, minutes=60, periods=[{"start": "16:30", "end": "21:00"}])


def test_the_month_plan_and_the_reserve_are_for_the_coming_periods():
    """June opens the season, and the car has charged just after the window. The battery has 9 kWh to give."""
    home = home_with({"b": BATTERY, "car": CAR}, EVENING | {"months": [6], "days": "weekdays"})
    slot, car_kw = slot_of(at("2027-06-01")), np.tile(np.repeat([0, 7, 0], [84, 8, 4]), 14).tolist()
    with closing(Store(IN_MEMORY)) as store:
        rows = enumerate(car_kw, slot - 14 * 96)
        store.add_records(
            [IntervalRecord(900 * n, 900 * n + 900, {"grid": 3 + kw, "car": kw}) for n, kw in rows], False
        )
        month = MonthPeak(home, home.tariff.peak, store)
        june_kw, july_kw = month.worthwhile_kw(slot, (np.full(96, 0.3), np.zeros(96)), [30, 31])
    assert (june_kw, july_kw) == (pytest.approx(3.3 - 9 * 0.95 / 5, abs=0.05), 0)
    night, before, after, saturday = (month.reserve_kwh(slot + 4 * hour, 2) for hour in (2, 15, 21, 96 + 15))
    assert (night, 7 < before <= 8, after, saturday) == (0, True, 0, 0)


def test_a_running_gateway_fills_its_battery_outside_the_window_and_holds_the_peak_inside():
    home = home_with({"b": BATTERY}, EVENING)
    load_kw = np.tile([1] * 16 + [2, 2, 4, 2, 2] + [1] * 3, 7)
    series = hourly(home, "2027-01-28", np.tile([0.1] * 2 + [0.3] * 22, 7), load_kw)
    february_kw = under_gateway(home, series).power_kw["grid"].reshape(7, 24)[4:]
    assert february_kw[:, 16:21].max() < 1.1
    assert february_kw[:, :2].min() > 4.9
