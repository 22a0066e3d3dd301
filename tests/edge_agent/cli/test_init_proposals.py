"""With Enter for an answer, `init` takes each entity from the right device, and writes nothing that cannot work."""

import pytest

from tests.support.init_runs import run_init
from tests.support.inverter_entities import OFF, ON, SOC, Installed, named, number, sensor

BATTERY = named("varta_", sensor__battery_power=sensor(0), sensor__charge_level=SOC)
CAR = named("id3_", sensor__state_of_charge=sensor(80, "%"), sensor__battery_power=sensor(0))
TRACKED = {"device_tracker.id3_position": ("home", {"source_type": "gps"})}
WALLBOX = named("wallbox_", sensor__power=sensor(0), binary_sensor__plugged=OFF)


def by_name(**entities):
    return Installed("", {"": {key.replace("__", "."): shown for key, shown in entities.items()}})


def thermostat(state, low, high, **attributes):
    return state, {"min_temp": low, "max_temp": high, "current_temperature": (low + high) / 2, **attributes}


@pytest.mark.parametrize("is_admin", [True, False])
def test_the_battery_does_not_get_the_cars_sensors(tmp_path, is_admin):
    on_the_network = {"device_tracker.varta": ("home", {"source_type": "router"})}
    installed = Installed("volkswagen", {"car": CAR | TRACKED}), Installed("varta", {"store": BATTERY | on_the_network})
    battery = run_init(tmp_path, *installed, is_admin=is_admin)["drivers"]["battery"]
    assert (battery["power"], battery["soc"]) == ("sensor.varta_battery_power", "sensor.varta_charge_level")


@pytest.mark.parametrize("is_admin", [True, False])
def test_a_battery_with_no_charge_of_its_own_is_left_out(tmp_path, is_admin):
    car = Installed("kia", {"car": {"sensor.niro_battery_soc": SOC}})
    battery = Installed("varta", {"store": {"sensor.varta_battery_power": sensor(0)}})
    assert "devices" not in run_init(tmp_path, car, battery, is_admin=is_admin)


def test_the_device_decides_where_the_names_mislead(tmp_path):
    battery = Installed("varta", {"store": {"sensor.home_battery_power": sensor(0), "sensor.varta_soc": SOC}})
    other = Installed("ecoflow", {"camping": {"sensor.home_battery_soc": SOC}})
    assert run_init(tmp_path, other, battery)["drivers"]["battery"]["soc"] == "sensor.varta_soc"


@pytest.mark.parametrize(
    "unfit", [number(0, 0, 5000), number(0, -5000, 0), number(0, -50, 50, "A"), number(0, -9, 9, "")]
)
def test_a_number_that_cannot_steer_a_battery_is_not_proposed(tmp_path, unfit):
    battery = run_init(tmp_path, by_name(**BATTERY, number__varta_battery_setpoint=unfit))["drivers"]["battery"]
    assert battery.keys() & {"steering", "control"} == set()


def test_a_battery_is_rated_no_higher_than_its_number_goes_and_gets_no_stray_switch(tmp_path):
    controls = named("varta_battery_", number__setpoint=number(0, -2500, 3000), switch__heating=OFF)
    home = run_init(tmp_path, by_name(**BATTERY, **controls))
    assert (home["devices"]["battery"]["charge_kw"], home["devices"]["battery"]["discharge_kw"]) == (3, 2.5)
    assert (home["drivers"]["battery"]["steering"], "enable" in home["drivers"]["battery"]) == ("power", False)


@pytest.mark.parametrize(
    ("controls", "steering", "kw"),
    [
        ({"number__current": number(16, 6, 32, "A")}, None, (4.14, 11.04)),
        ({"number__current": number(16, 6, 32, "A"), "switch__status_light": ON}, None, (4.14, 11.04)),
        ({"number__current": number(2, 0, 5, "A")}, None, (4.14, 11.04)),
        ({"number__current": number(16, 0, 32, "A")}, "power", (4.14, 11.04)),
        ({"number__current": number(10, 8, 10, "A"), "switch__charging_enabled": ON}, "power", (5.52, 6.9)),
        ({"number__limit": number(6900, 0, 6900)}, "power", (4.14, 6.9)),
    ],
)
def test_a_charger_is_steered_only_if_it_can_be_stopped_and_within_its_range(tmp_path, controls, steering, kw):
    home = run_init(tmp_path, by_name(**WALLBOX, **named("wallbox_", **controls)))
    car = home["devices"]["car"]
    assert (home["drivers"]["car"].get("steering"), (car["min_charge_kw"], car["charge_kw"])) == (steering, kw)


@pytest.mark.parametrize(
    ("low", "high", "unit", "band"),
    [
        (30, 70, "°C", (45, 60, 60)),
        (30, 60, "°C", (50, 60, None)),
        (30, 55, "°C", (50, 55, None)),
        (30, 48, "°C", (43, 48, None)),
        (50, 75, "°C", (50, 60, 60)),
        (95, 131, "°F", (50, 55, None)),
    ],
)
def test_a_tank_is_asked_for_no_more_than_its_thermostat_gives(tmp_path, capsys, low, high, unit, band):
    home = run_init(tmp_path, by_name(water_heater__tank=thermostat("eco", low, high)), temperature_unit=unit)
    tank = home["devices"]["water"]
    assert (tank["min_c"], tank["max_c"], tank.get("legionella_c")) == band
    assert ("legionella" in capsys.readouterr().out) == (band[2] is None)


@pytest.mark.parametrize(("stops_at", "band"), [("55", (50, 55, None)), ("65", (45, 60, 60))])
def test_a_tank_on_a_relay_goes_by_where_its_owner_says_it_stops(tmp_path, stops_at, band):
    boiler = by_name(switch__boiler=ON, sensor__boiler_power=sensor(0), sensor__boiler_temperature=sensor(50, "°C"))
    tank = run_init(tmp_path, boiler, answers={"stops heating": stops_at})["devices"]["water"]
    assert (tank["min_c"], tank["max_c"], tank.get("legionella_c")) == band


def test_a_rooms_band_lies_within_its_thermostats_range(tmp_path):
    answers = {"23:00": ["15", "18"]}
    heating = run_init(tmp_path, by_name(climate__home=thermostat("heat", 17, 22)), answers=answers)["devices"][
        "heating"
    ]
    assert (heating["min_c"], heating["max_c"], heating["comfort"][0]["min_c"]) == (20, 22, 18)


def test_a_cars_climate_and_a_fan_are_no_heat_pump(tmp_path):
    car = Installed("volkswagen", {"car": TRACKED | {"climate.cabin": thermostat("heat", 16, 28)}})
    fan = by_name(climate__ventilation=thermostat("fan_only", 7, 35, hvac_modes=["off", "fan_only"]))
    assert "devices" not in run_init(tmp_path, car, fan)


def test_a_thermostat_that_shows_no_temperature_gets_a_thermometer(tmp_path):
    blind = thermostat("heat", 7, 35, current_temperature=None)
    home = run_init(tmp_path, by_name(climate__home=blind, sensor__living_room=sensor(21, "°C")))
    assert home["drivers"]["heating"]["temperature"] == "sensor.living_room"
