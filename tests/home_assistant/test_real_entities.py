"""What the driver assumes of meters and thermostats, on a clock that the test moves."""

import json
from contextlib import suppress

import pytest

from edge_agent.drivers.home_assistant.table import CONNECTION
from edge_agent.drivers.readings import NoReading
from tests.support.homes import BATTERY
from tests.support.real_homes import Rig
from tests.support.system import eventually

pytestmark = pytest.mark.home_assistant

METER, STUDY = "sensor.grid_power", "climate.study"
PUMP = {"kind": "heat_pump", "rated_kw": 2, "cop": 3, "min_c": 19, "max_c": 24}


@pytest.fixture
def open_rig(home_assistant, tmp_path):
    rigs = []

    def open_one(devices, **drivers):
        drivers = {
            name: {"type": "home_assistant"} | table for name, table in (drivers | {"grid": {"power": METER}}).items()
        }
        connection = {"url": home_assistant.url, "token": home_assistant.token}
        rigs.append(Rig(tmp_path, home_assistant=connection, devices=devices, drivers=drivers))
        return rigs[-1]

    yield open_one
    for rig in rigs:
        rig.home.stop()


@pytest.fixture
def ends(home_assistant):
    """Gives the range of a thermostat in heat_cool. It goes afterwards, or `init` would propose it."""
    ha, config = home_assistant, "homeassistant/climate/study/config"
    thermostat = {"name": "Study", "modes": ["off", "heat_cool"], "temp_step": 0.5}
    thermostat["current_temperature_topic"] = "house/study/current"
    for part in "mode", "temperature_low", "temperature_high":
        thermostat |= dict.fromkeys((f"{part}_command_topic", f"{part}_state_topic"), f"house/study/{part}")
    for part, text in ("current", "21"), ("mode", "heat_cool"), ("temperature_low", "20"), ("temperature_high", "24"):
        ha.mqtt.publish(f"house/study/{part}", text.encode(), retain=True)
    ha.mqtt.publish(config, json.dumps(thermostat).encode())

    def read_ends():
        return ha.attribute(STUDY, "target_temp_low"), ha.attribute(STUDY, "target_temp_high")

    eventually(lambda: ha.state(STUDY) == "heat_cool" and read_ends() == (20, 24))
    yield read_ends
    ha.mqtt.publish(config, b"")
    eventually(lambda: ha.state(STUDY) is None)


def skip(rig, seconds):
    """Waits for each entity's next poll, since the jump makes Home Assistant seem to have gone silent."""
    entities = rig.home.site.connections[CONNECTION]

    def is_polled():
        with suppress(NoReading):
            return [entities.state(entity) for entity in entities.watched]

    rig.skip(seconds)
    eventually(is_polled)


def test_a_meter_that_repeats_zero_stays_alive_until_the_battery_contradicts_it(home_assistant, open_rig):
    ha = home_assistant
    for entity, state, unit in (METER, 0, "W"), ("sensor.battery_power", -800, "W"), ("sensor.battery_soc", 60, "%"):
        ha.play(entity, state, unit)
    first = ha.get(f"states/{METER}")
    rig = open_rig({"battery": BATTERY}, battery={"power": "sensor.battery_power", "soc": "sensor.battery_soc"})
    rig.until(lambda: rig.read("grid").power_kw == 0)

    ha.play(METER, 0, "W")
    assert ha.get(f"states/{METER}")["last_reported"] == first["last_reported"]
    skip(rig, 3600)
    assert rig.read("grid").power_kw == 0

    ha.play("sensor.battery_power", 4000, "W")
    rig.until(lambda: rig.read("battery").power_kw == 4)
    rig.home.tick()
    skip(rig, 200)
    assert rig.read("grid").power_kw is None
    assert rig.warning("seems frozen")
    ha.play(METER, 4300, "W")
    rig.until(lambda: rig.read("grid").power_kw == 4.3)


@pytest.mark.parametrize(("job", "setpoint_c", "steered"), [("heat", 21.5, (21.5, 24)), ("cool", 21, (20, 22))])
def test_one_end_of_a_range_is_steered_and_the_range_is_put_back(
    home_assistant, ends, open_rig, job, setpoint_c, steered
):
    home_assistant.play(METER, 400, "W")
    rig = open_rig({"pump": PUMP | {"mode": job}}, pump={"steering": "setpoint", "control": STUDY})
    rig.wait_until_steerable("pump")
    rig.tell("pump", 2, setpoint_c=setpoint_c)
    rig.until(lambda: ends() == steered)
    rig.wait_until_read_back("pump")
    assert rig.home.release(20) == []
    assert ends() == (20, 24)
