"""What the comfort settings and the opt-out do to the plan and the guard, on a virtual clock."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from edge_agent.cycle.guard import guard
from edge_agent.devices.capabilities import Unsafe
from edge_agent.home.comfort_settings import setting, with_comfort
from edge_agent.home.controls import ComfortChoice, Controls
from edge_agent.home.controls_file import ControlsFile
from edge_agent.runtime.page import changes
from tests.support.homes import RunningHome, home_settings
from tests.support.messages import MINUTE, NOW
from tests.support.resident_page import CAR, CHEAP_LATER, HEATING, run, service_of

TANK = {"kind": "water_heater", "rated_kw": 2, "litres": 200, "min_c": 52, "max_c": 62}
BY_DAY = HEATING | {"comfort": [{"start": "06:00", "end": "22:00", "min_c": 21}]}


def device_of(table):
    return home_settings(devices={"it": table}).devices["it"]


def ask(folder, change, now):
    ControlsFile(folder).change(lambda controls: change(controls, now))


def test_being_left_out_ends_at_the_local_midnight_also_on_a_long_day(tmp_path):
    asked, midnight = datetime(2026, 10, 24, 22, 30, tzinfo=UTC), datetime(2026, 10, 25, 23, tzinfo=UTC)
    ask(tmp_path, changes.leave_out_today(ZoneInfo("Europe/Berlin")), asked)
    stored = ControlsFile(tmp_path).read()
    assert [stored.at(time).opted_out for time in (asked, midnight - MINUTE, midnight)] == [True, True, False]
    assert not stored.switched("opted_out", False, asked).at(asked).opted_out
    assert changes.leave_out_today(UTC)(Controls(opted_out=True), asked).at(midnight + timedelta(9)).opted_out


def test_a_warmer_band_reaches_the_plan_and_the_guard(tmp_path):
    home = RunningHome(tmp_path, prices=CHEAP_LATER, devices={"heating": HEATING})
    (service := service_of(home, tmp_path)).step(NOW)
    assert home.gateway.permits["heating"].power_kw == 0
    ask(tmp_path, changes.set_comfort(home.settings, {"heating": {"min_c": 21}}), NOW)
    service.step(NOW)
    assert home.gateway.decider.plan.devices["heating"].level[24:].min() > 20.99
    assert home.command("heating").power_kw == 3
    assert guard(home.gateway.home, home.gateway.snapshot, {"heating": 0})["heating"].power_kw == 3
    ask(tmp_path, changes.set_comfort(home.settings, {"heating": None}), NOW)
    service.step(NOW)
    assert home.gateway.permits["heating"].power_kw == 0


@pytest.mark.parametrize(
    ("table", "values", "fault"),
    [
        (HEATING, {"min_c": 5}, "min_c must be from 16 to 26"),
        (HEATING, {"max_c": 45}, "max_c must be from 18 to 30"),
        (HEATING, {"min_c": float("nan")}, "min_c must be from"),
        (HEATING, {"rated_kw": 9}, "rated_kw cannot be set"),
        (BY_DAY, {"max_c": 21.5}, "max_c must be at least 1 °C above the coolest, 21"),
        (BY_DAY, {"0.min_c": 23}, "0.min_c must be at least 1 °C below the warmest, 23"),
        (HEATING | {"modulating": False, "setpoint_c": 20}, {"min_c": 21}, "thermostat's own 20"),
        (TANK, {"min_c": 45}, "from 50 to 57"),
        (TANK | {"legionella_c": 60}, {"min_c": 39}, "from 40 to 57"),
    ],
)
def test_unsafe_comfort_is_refused_by_its_key(table, values, fault):
    with pytest.raises(Unsafe, match=fault):
        setting(device_of(table), values)


def test_comfort_settings_change_only_what_they_name():
    by_ppd = {"kind": "heat_pump", "rated_kw": 3, "cop": 3, "ppd_limit": 10, "clothing_clo": 1.1}
    home = home_settings(devices={"day": BY_DAY, "ppd": by_ppd, "car": CAR})
    values = {"day": {"0.min_c": 19}, "ppd": {"min_c": 16}, "car": {"departure": 330}}
    day, ppd, car = with_comfort(home, {n: setting(home.devices[n], v) for n, v in values.items()}).devices.values()
    assert (day.band_c(12 * 3600), day.band_c(0), day.building) == ((19, 23), (18, 23), home.devices["day"].building)
    assert ppd.band_c(0) == (16, home.devices["ppd"].max_c)
    assert (f"{car.departure}", car.needed_kwh) == ("05:30:00", 6)
    assert device_of(HEATING | {"mode": "cool", "min_c": 2, "max_c": 6}).comfort_settings() == []


def test_the_file_holds_once_it_is_edited_or_the_stored_value_is_unsafe():
    chosen = setting(device_of(HEATING), {"min_c": 21})
    edited = home_settings(devices={"it": HEATING | {"min_c": 19}})
    assert with_comfort(edited, {"it": chosen, "sold": chosen}).devices["it"].min_c == 19
    unsafe = ComfortChoice(values={"min_c": 2}, instead_of=chosen.instead_of)
    assert with_comfort(home_settings(devices={"it": HEATING}), {"it": unsafe}).devices["it"].min_c == 18


def test_editing_one_value_in_the_file_leaves_the_residents_others():
    chosen = {"it": setting(device_of(HEATING), {"min_c": 21})}
    for max_c, band in (24, (21, 24)), (21.5, (18, 21.5)):
        edited = home_settings(devices={"it": HEATING | {"max_c": max_c}})
        assert with_comfort(edited, chosen).devices["it"].band_c(0) == band


def car_home(folder, **car):
    """The gateway first sees the car at 02:00."""
    home = RunningHome(folder, prices=CHEAP_LATER, devices={"car": CAR | car})
    service = service_of(home, folder)
    run(home, service, 5)
    return home, service


@pytest.mark.parametrize("where", ["page", "file"])
def test_a_departure_that_is_moved_to_a_time_just_past_is_tomorrows(tmp_path, where):
    home, service = car_home(tmp_path)
    run(home, service, 30)
    if where == "page":
        ask(tmp_path, changes.set_comfort(home.settings, {"car": {"departure": 135}}), home.now)
    else:
        home.stop()
        home.settings = home_settings(devices={"car": CAR | {"departure": "02:15"}})
        home.start()
        service = service_of(home, tmp_path)
    run(home, service, 5)
    car = service.status(home.now).devices["car"].car
    assert (home.power_kw("car"), car.leaves_at) == (0, NOW + timedelta(hours=24, minutes=15))


def test_a_car_that_is_late_for_its_departure_is_given_no_other(tmp_path):
    home, service = car_home(tmp_path, needed_kwh=20, departure="02:15")
    home.house.devices["car"].adopt(device_of(CAR | {"needed_kwh": 20}), home.now.timestamp())
    run(home, service, 15)
    device = service.status(home.now).devices["car"]
    assert (home.power_kw("car"), device.car.leaves_at) == (7, None)
    assert (device.reason, service.status(home.now).concerns) == ("charging: its time to leave has passed", ())


def test_more_charge_for_a_car_that_has_stayed_on_waits_for_cheap_power(tmp_path):
    home, service = car_home(tmp_path, needed_kwh=1, departure="02:30")
    home.house.devices["car"].adopt(device_of(CAR), home.now.timestamp())
    run(home, service, 35)
    ask(tmp_path, changes.set_comfort(home.settings, {"car": {"needed_kwh": 6}}), home.now)
    run(home, service, 5)
    assert (home.power_kw("car"), service.status(home.now).devices["car"].car.ready_at.hour) == (0, 5)


def test_a_simulated_car_takes_the_amount_that_is_set_on_the_page(tmp_path):
    home = RunningHome(tmp_path, devices={"car": CAR | {"needed_kwh": 1}})
    service = service_of(home, tmp_path, house=home.house)
    ask(tmp_path, changes.set_comfort(home.settings, {"car": {"needed_kwh": 3}}), home.now)
    run(home, service, 50)
    assert home.house.devices["car"].charged_kwh == pytest.approx(3, abs=0.1)
