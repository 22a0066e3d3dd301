"""What the page's actions do to the plan and the guard, on a virtual clock."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge_agent.cycle.guard import guard
from edge_agent.devices.capabilities import Unsafe
from edge_agent.home.comfort_settings import setting, with_comfort
from edge_agent.home.controls import ComfortChoice, Controls
from edge_agent.home.controls_file import ControlsFile
from edge_agent.runtime.page import changes
from energy_data.prices import PriceSeries
from hearth_runtime.slots import slot_of
from tests.support.homes import RunningHome, home_settings
from tests.support.messages import MINUTE, NOW
from tests.support.resident_page import CAR, HEATING, service_of

CHEAP_LATER = PriceSeries(slot_of(NOW), np.array([0.5] * 12 + [0.1] * 300))
TANK = {"kind": "water_heater", "rated_kw": 2, "litres": 200, "min_c": 52, "max_c": 62}
BY_DAY = HEATING | {"comfort": [{"start": "06:00", "end": "22:00", "min_c": 21}]}


def device_of(table):
    return home_settings(devices={"it": table}).devices["it"]


def ask(folder, change, now):
    ControlsFile(folder).change(lambda controls: change(controls, now))


def waiting_car(folder, **tables):
    home = RunningHome(folder, prices=CHEAP_LATER, devices={"car": CAR}, **tables)
    service = service_of(home, folder)
    home.run(5)
    service.step(home.now)
    assert home.gateway.permits["car"].power_kw == 0
    return home, service


def test_charging_now_starts_at_once_outlasts_a_restart_and_can_be_undone(tmp_path):
    home, service = waiting_car(tmp_path)
    ask(tmp_path, changes.charge_now("car", True), home.now)
    service.step(home.now)
    assert home.command("car").power_kw == 7
    planned = home.gateway.decider.plan.devices["car"]
    assert (planned.power_kw[:3].tolist(), planned.storage) == (pytest.approx([7] * 3), None)
    home.run(2)
    home.stop()
    home.start()
    service = service_of(home, tmp_path)
    service.step(home.now)
    assert service.status(home.now).devices["car"].reason == "charging: you asked for it now"
    ask(tmp_path, changes.charge_now("car", False), home.now)
    service.step(home.now)
    assert home.command("car").power_kw == 0


def test_charging_now_keeps_the_import_limit_and_ends_when_the_car_has_its_charge(tmp_path):
    home, service = waiting_car(tmp_path, grid={"import_limit_kw": 6})
    ask(tmp_path, changes.charge_now("car", True), home.now)
    service.step(home.now)
    home.run(90)
    assert (max(home.grid_kw), home.broke_limit) == (pytest.approx(6, abs=0.1), False)
    assert home.house.devices["car"].charged_kwh == pytest.approx(6, abs=0.05)
    assert not home.gateway.snapshot.devices["car"].is_hurried


def test_charging_now_is_for_one_stay_and_twelve_hours(tmp_path):
    home, _ = waiting_car(tmp_path)
    car, memory, now = home.settings.devices["car"], home.gateway.snapshot.devices["car"].memory, NOW.timestamp()
    assert car.is_hurried(memory, now, now + 11 * 3600)
    assert not car.is_hurried(memory, now, now + 12 * 3600)
    assert not car.is_hurried(memory, now - 60, now)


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
    ask(tmp_path, changes.set_comfort("heating", setting(device_of(HEATING), {"min_c": 21})), NOW)
    service.step(NOW)
    assert home.gateway.decider.plan.devices["heating"].level[24:].min() > 20.99
    assert home.command("heating").power_kw == 3
    assert guard(home.gateway.home, home.gateway.snapshot, {"heating": 0})["heating"].power_kw == 3
    ask(tmp_path, changes.set_comfort("heating", None), NOW)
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
