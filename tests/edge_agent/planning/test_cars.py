"""A car by its charge level, by weekday and from surplus."""

from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pydantic import ValidationError

from edge_agent.devices.ev import Ev
from edge_agent.drivers.simulated.catalogue import exact_interfaces
from edge_agent.drivers.simulated.interface import Reporting
from edge_agent.drivers.simulated.surroundings import Day
from edge_agent.snapshot import Measurement, Memory
from energy_data.prices import PriceSeries
from hearth_runtime.slots import slot_of
from tests.support.homes import RunningHome, home_settings
from tests.support.messages import NOW
from tests.support.plans import plan, planned_and_replayed

CAR = {"kind": "ev", "charge_kw": 7, "efficiency": 1, "capacity_kwh": 70, "plugged_in": "00:00", "departure": "08:00"}
FALLING = np.linspace(0.4, 0.1, 8)
BERLIN = ZoneInfo("Europe/Berlin")


@pytest.mark.parametrize(("soc", "kwh"), [(0.15, 45.5), (0.7, 7), (1, 0)])
def test_the_charge_depends_on_the_level(soc, kwh):
    for kw in planned_and_replayed({"car": CAR | {"soc": soc, "target_soc": 0.8}}, FALLING, minutes=60):
        assert kw["car"].sum() == pytest.approx(kwh, abs=0.15)


def test_the_minimum_is_reached_at_once_and_the_rest_when_it_is_cheap():
    car = CAR | {"soc": 0.1, "min_soc": 0.25, "target_soc": 0.35}
    for kw in planned_and_replayed({"car": car}, FALLING, minutes=60):
        assert kw["car"] == pytest.approx([7, 3.5, 0, 0, 0, 0, 0, 7], abs=0.25)
    assert plan({"car": car}, FALLING, minutes=60).devices["car"].storage.min_kw[0] == pytest.approx(7)


def test_a_level_that_is_left_from_the_last_stay_is_not_believed_and_a_late_one_is_counted_on():
    car, memory = Ev(**CAR, soc=0.3, target_soc=0.8), Memory()

    def seen(minute, kwh, soc, ready=True):
        nonlocal memory
        memory = car.remember(memory, Measurement(7 * ready, kwh, soc, ready=ready), 1e9 + 60 * minute, BERLIN)
        return car.need(memory).kwh

    assert [seen(0, 0, 0.6), seen(60, 7, 0.6), seen(61, 7, 0.69), seen(130, 14.7, 0.8)] == pytest.approx(
        [14, 7, 7.7, 0]
    )
    seen(600, 14.7, 0.81, ready=False)
    assert [seen(1200, 14.7, 0.81), seen(1201, 14.7, 0.5)] == pytest.approx([35, 21])


@pytest.mark.parametrize(
    ("keys", "plugged", "leaves"),
    [
        ({"departures": [{"days": "weekend", "time": "10:30"}]}, "2026-03-27T18:00", "2026-03-28T10:30"),
        ({"departures": [{"days": "weekend", "time": "10:30"}]}, "2026-03-29T18:00", "2026-03-30T08:00"),
        (
            {"departure": None, "departures": [{"days": "weekdays", "time": "7:00"}]},
            "2026-03-27T18:00",
            "2026-03-30T07:00",
        ),
    ],
)
def test_a_departure_goes_by_its_weekday_across_a_change_of_the_clock(keys, plugged, leaves):
    plugged_at, leaves_at = (datetime.fromisoformat(at).replace(tzinfo=BERLIN).timestamp() for at in (plugged, leaves))
    assert Ev(**CAR | keys).leaves(plugged_at, BERLIN) == leaves_at


def test_a_stay_of_several_days_is_charged_once_on_its_cheapest_day():
    # The series begins on a Wednesday.
    car = CAR | {"soc": 0.7, "departure": None, "departures": [{"days": "fri", "time": "06:00"}]}
    made = plan({"car": car}, [0.3] * 30 + [0.1] + [0.3] * 23, minutes=60)
    assert (made.devices["car"].power_kw.sum(), made.devices["car"].power_kw[30]) == pytest.approx((7, 7))


def test_beyond_its_target_it_takes_only_sun_that_would_be_sold():
    car, pv_kw = CAR | {"soc": 0.8, "surplus_soc": 0.9, "min_charge_kw": 1.4}, np.array([0, 1.5, 5, 3, 6, 0, 0, 0])
    for kw in planned_and_replayed(
        {"car": car, "pv": {"kind": "pv"}}, [0.05] + [0.3] * 7, 0.04, 0.5, pv_kw, minutes=60
    ):
        assert kw["car"][[0, 1, 5]].tolist() == [0, 0, 0]
        assert (kw["car"].sum(), kw["grid"][2:5].max() < 0.1) == (pytest.approx(7, abs=0.1), True)


@pytest.mark.parametrize("late_seconds", [0, 120])
def test_under_passing_clouds_it_follows_the_sun_in_few_starts(tmp_path, late_seconds):
    sun_kw = np.where(np.random.default_rng(1).random(60).repeat(4) < 0.3, 2.0, 6.0)
    sun = np.roll(np.pad(sun_kw, (0, 1200)), 60 * NOW.hour + NOW.minute) / 5
    car = CAR | {"soc": 0.5, "target_soc": 0.5, "surplus_soc": 1, "min_charge_kw": 1.4, "departure": "23:59"}
    prices, devices = PriceSeries(slot_of(NOW), np.full(200, 0.3)), {"car": car, "pv": {"kind": "pv"}}
    charger = replace(exact_interfaces(home_settings(devices=devices))["car"], power=Reporting(late_seconds))
    home = RunningHome(
        tmp_path, lambda _: Day(np.ones(1440), sun), prices, interfaces={"car": charger}, devices=devices
    )
    car_kw = home.trace_kw("car", 240)
    assert np.minimum(car_kw, sun_kw - 1).sum() > 0.8 * (sun_kw - 1).sum()
    assert np.maximum(car_kw - sun_kw + 1, 0).sum() < 0.15 * car_kw.sum()
    assert (np.diff((car_kw > 0).astype(int)) > 0).sum() <= 2


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"needed_kwh": 10}, "give either needed_kwh"),
        ({"capacity_kwh": None, "needed_kwh": 10, "soc": 0.5}, "soc has no effect without capacity_kwh"),
        ({"surplus_kwh": 5}, "surplus_kwh has no effect without needed_kwh"),
        ({"min_soc": 0.9}, "must not be above target_soc"),
        ({"departure": None}, "give departure"),
    ],
)
def test_keys_that_cannot_be_meant_are_refused(keys, words):
    with pytest.raises(ValidationError, match=words):
        Ev(**CAR | keys)
