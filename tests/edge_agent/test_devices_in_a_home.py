"""Each kind under a running gateway, in a simulated home that differs from its settings."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from edge_agent.cycle.guard import guard
from edge_agent.drivers.simulated.kinds import water_heater
from edge_agent.drivers.simulated.kinds.heat_pump import Quirks
from edge_agent.drivers.simulated.surroundings import Day
from edge_agent.forecast import house
from edge_agent.forecast.building_fit import HouseModel
from edge_agent.snapshot import Command, DeviceState, Measurement, Memory, Snapshot
from energy_data.prices import PriceSeries
from hearth_runtime.slots import slot_of
from home_physics.building import Building
from tests.support.homes import BATTERY, RunningHome, home_settings
from tests.support.messages import MINUTE, NOW
from tests.support.plans import CAR, CHP, HEAT_PUMP, HOUSE, PV, TANK, WASHER

EVERY_KIND = {"battery": BATTERY, "car": CAR, "w": WASHER, "h": HEAT_PUMP, "t": TANK, "c": CHP, "pv": PV}
DAILY_PRICES = PriceSeries(slot_of(NOW), np.tile(np.repeat([0.1, 0.4], [8, 88]), 4))
CHEAP_LATER = PriceSeries(slot_of(NOW), np.repeat([0.4, 0.1], [8, 99]))


def changing_weather(date):
    return Day(np.ones(1440), np.zeros(1440), date.toordinal() * 7 % 11 - 3 + 3 * np.sin(np.arange(1440) / 229))


@pytest.mark.long
def test_all_kinds_together_keep_every_limit_for_a_day(tmp_path):
    tank = TANK | {"legionella_c": 62, "max_c": 55}
    home = RunningHome(tmp_path, prices=DAILY_PRICES, devices=EVERY_KIND | {"t": tank}, grid={"import_limit_kw": 9})
    home.run(24 * 60 + 5)
    assert (home.broke_limit, max(home.grid_kw) <= 9) == (False, True)
    assert np.mean(home.grid_kw[:120]) > 8
    assert home.gateway.snapshot.devices["t"].memory.disinfected_at > NOW.timestamp()


def permits_kw(wishes_kw, meter_kw=1, limit_kw=99, **states):
    home = home_settings(devices=EVERY_KIND | {"t": TANK | {"legionella_c": 60}}, grid={"import_limit_kw": limit_kw})
    permits = guard(home, Snapshot(NOW, Measurement(meter_kw), states), wishes_kw)
    return {name: pytest.approx(permit.power_kw, abs=0.06) for name, permit in permits.items()}


def warm(temperature_c, **memory):
    return DeviceState(Measurement(0, temperature_c=temperature_c), Memory(**memory))


def test_the_guard_keeps_the_resident_warm_and_the_water_safe_whatever_is_wished():
    assert permits_kw({"h": 0, "t": 0}, h=warm(19.5), t=warm(40)) == {"h": 3, "t": 3}
    assert permits_kw({"h": 3, "t": 3}, h=warm(23.5), t=warm(66)) == {"h": 0, "t": 0}
    assert permits_kw({"t": 0}, t=warm(50, disinfected_at=NOW.timestamp() - 8 * 86400)) == {"t": 3}
    assert permits_kw({"c": -1}, c=DeviceState(Measurement(0, soc=1))) == {"c": 0}
    assert permits_kw({"h": 0}, h=warm(None)) == {}


def test_at_the_fuse_the_car_gives_way_before_a_cold_home_and_a_running_appliance_never():
    states = {
        "car": DeviceState(Measurement(0, 0, ready=True), Memory(ready=True)),
        "w": DeviceState(Measurement(2, ready=True), Memory(ready=True, started_at=0)),
        "h": warm(19),
    }
    wishes_kw = {"car": 7, "h": 3, "w": 0}
    assert permits_kw(wishes_kw, 3, 10, **states) == {"car": 4, "h": 3, "w": 2}
    assert permits_kw(wishes_kw, 3, 4, **states) == {"car": 0, "h": 1, "w": 2}


@pytest.fixture
def lived_in(tmp_path):
    comfort = [{"start": "07:00", "end": "22:00", "min_c": 21}]
    pump = {"kind": "heat_pump", "rated_kw": 4, "cop": 3, "min_c": 18, "max_c": 23, "comfort": comfort}
    # Only a house and a tank with the fit's own structure have a true value for each of its numbers.
    with mock.patch.object(Quirks, "drawn", return_value=Quirks()), mock.patch.object(water_heater, "_LAYERS", 1):
        home = RunningHome(tmp_path, changing_weather, DAILY_PRICES, devices={"h": pump | HOUSE, "t": TANK})
        home.gateway.save(home.house.live_through_past(14))
    # The gateway is told nothing of the building or the draws.
    home.store.close()
    home.settings = home_settings(devices={"h": pump | {"rated_kw": 5}, "t": TANK | {"draws": []}})
    home.start()
    return home


def test_the_gateway_learns_its_house_its_wall_and_its_draws_and_keeps_the_model(lived_in):
    truth = lived_in.house.devices["h"]
    assert truth.building.loss_kw_per_k != pytest.approx(lived_in.settings.devices["h"].building.loss_kw_per_k, rel=0.2)
    lived_in.run(1)
    horizon = lived_in.gateway.decider.plan.horizon
    assert horizon.houses["h"].building.loss_kw_per_k == pytest.approx(truth.building.loss_kw_per_k, rel=0.06)
    assert horizon.houses["h"].wall_c == pytest.approx(truth.wall_c, abs=0.6)
    assert horizon.heat_demand_kw["t"][9:15].sum() / 4 == pytest.approx(120 * 30 * 0.001163, rel=0.15)
    lived_in.stop()
    lived_in.start()
    assert lived_in.gateway.forecaster.houses["h"].model.building == horizon.houses["h"].building


def test_it_refits_daily_and_keeps_the_old_model_when_the_new_does_worse(lived_in):
    lived_in.run(1)
    learner = lived_in.gateway.forecaster.houses["h"]
    good = learner.model
    with mock.patch.object(house, "fit_house", return_value=HouseModel(Building.typical(1.0))) as fit:
        lived_in.run(24 * 60)
    assert (fit.call_count, learner.model) == (1, good)


def test_with_no_room_temperature_the_thermostat_takes_over_and_the_rest_is_still_planned(tmp_path):
    home = RunningHome(tmp_path, devices={"battery": BATTERY, "h": HEAT_PUMP})
    with with_readings(home, lambda seen, _: {"h": replace(seen["h"], temperature_c=None)}):
        home.run(2)
    assert (home.command("h"), home.command_kw) == (None, pytest.approx(4))
    assert "its thermostat runs it" in home.gateway.decider.warnings[0]


def with_readings(home, change):
    """`change` takes the true readings and the time, and returns those to replace."""
    read = home.devices.read
    return mock.patch.object(home.devices, "read", lambda now: (seen := read(now)) | change(seen, now))


def test_a_frozen_room_sensor_hands_the_heating_back_to_its_thermostat(tmp_path):
    home = RunningHome(tmp_path, devices={"h": HEAT_PUMP})
    with with_readings(home, lambda seen, _: {"h": replace(seen["h"], temperature_c=22.5)}):
        home.run(6 * 60)
    assert (home.command("h"), home.house.devices["h"].air_c > 20) == (None, True)


def test_a_car_that_came_and_went_while_the_gateway_was_down_is_charged_anew(tmp_path):
    home = RunningHome(tmp_path, prices=DAILY_PRICES, devices={"car": CAR})
    home.run(180)
    home.stop()
    home.now += 19 * 60 * MINUTE + 45 * MINUTE
    home.start()
    home.run(6 * 60)
    assert not home.broke_limit


def test_a_register_that_drops_out_does_not_end_the_charging(tmp_path):
    def glitch(seen, now):
        return {"car": replace(seen["car"], energy_kwh=0 if now.minute == 10 else 5000 + seen["car"].energy_kwh)}

    home = RunningHome(tmp_path, devices={"car": CAR})
    with with_readings(home, glitch):
        home.run(245)
    assert not home.broke_limit


def test_a_device_with_no_reading_does_not_stop_the_others_from_keeping_the_fuse(tmp_path):
    home = RunningHome(tmp_path, devices={"car": CAR, "battery": BATTERY}, grid={"import_limit_kw": 9})
    with with_readings(home, lambda *_: {"car": Measurement()}):
        home.run(20)
    assert 8.5 < max(home.grid_kw) <= 9
    assert home.gateway.decider.warnings[0].startswith("car: no power reading")


def test_an_appliances_display_does_not_start_it(tmp_path):
    home = RunningHome(tmp_path, prices=CHEAP_LATER, devices={"w": WASHER})
    with with_readings(home, lambda seen, _: {"w": replace(seen["w"], power_kw=0.06)}):
        home.run(30)
    assert max(home.grid_kw) == 1


def test_a_relay_does_not_chatter_at_the_import_limit(tmp_path):
    cold_tank = TANK | {"water_c": 30, "rated_kw": 2}
    home = RunningHome(tmp_path, devices={"t": cold_tank}, grid={"import_limit_kw": 3.05}, timing={"cycle_seconds": 10})
    for tick in range(360):
        home.gateway.cycle(NOW + tick * MINUTE / 6)
    assert (np.diff(home.grid_kw) > 1).sum() <= 1


def test_a_legionella_run_counts_no_unwatched_time_and_is_reported_when_overdue(tmp_path):
    tank = TANK | {"water_c": 64, "draws": [], "legionella_c": 60, "last_legionella": NOW - 8 * 1440 * MINUTE}
    home = RunningHome(tmp_path, devices={"t": tank})
    home.run(2)
    home.stop()
    home.now += 40 * MINUTE
    home.start()
    home.run(2)
    assert "t's legionella run: 25 hours overdue" in home.gateway.decider.warnings[0]
    home.run(45)
    assert home.gateway.decider.warnings == ()


@pytest.mark.parametrize(("early_minutes", "is_warm"), [(0, False), (60, True)])
def test_hot_water_can_be_ready_before_its_usual_time(tmp_path, early_minutes, is_warm):
    draws = [{"time": "04:00", "litres": 60}]
    tank = {"kind": "water_heater", "rated_kw": 3, "litres": 200, "water_c": 46, "draws": draws}
    falling = PriceSeries(slot_of(NOW), np.linspace(0.5, 0.1, 200))
    home = RunningHome(tmp_path, prices=falling, devices={"tank": tank | {"early_minutes": early_minutes}})
    home.run(61)
    assert (home.house.devices["tank"].water_c > 49) == is_warm


def test_a_tank_that_is_found_heating_late_in_a_dear_slot_is_stopped(tmp_path):
    dear_now = PriceSeries(slot_of(NOW), np.array([0.9] * 4 + [0.05] * 200))
    home = RunningHome(tmp_path, prices=dear_now, devices={"tank": TANK | {"draws": [], "water_c": 49}})
    home.now += 13 * MINUTE
    home.devices.write("tank", Command(3, home.now + 5 * MINUTE), home.now)
    assert home.trace_kw("tank", 1).max() < 0.1
