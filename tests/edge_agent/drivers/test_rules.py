import re
import tomllib

import pytest
from pydantic import ValidationError

from edge_agent.drivers.control.home import HomeDrivers
from hearth_runtime.errors import InputError
from tests.support.homes import BATTERY, home_settings
from tests.support.plans import CAR, CHP, HEAT_PUMP, TANK
from tests.support.system import ROOT

PLUG = {"type": "shelly", "topic": "s", "steering": "relay", "temperature_field": "t"}
ENTITIES = {"type": "home_assistant", "power": "sensor.p", "soc": "sensor.s", "temperature": "sensor.t"}
BOX = {"kind": "black_box", "model": "bundle", "rated_kw": 1, "min_soc": 0.1, "max_soc": 0.9}
CONNECTIONS = {"mqtt": {"broker": "mqtt://127.0.0.1:9"}, "home_assistant": {"url": "http://127.0.0.1:9", "token": "t"}}


@pytest.mark.parametrize(
    ("device", "table", "words"),
    [
        (HEAT_PUMP | {"modulating": False}, PLUG, "never switched at its mains"),
        (TANK | {"modulating": False, "cop": 3}, PLUG, "never switched at its mains"),
        (CHP, ENTITIES | {"steering": "relay", "control": "switch.c"}, "never switched at its mains"),
        (HEAT_PUMP, ENTITIES | {"steering": "power", "control": "number.c", "enable": "switch.e"}, "never switched"),
        (HEAT_PUMP, PLUG | {"wired_to": "block"}, "needs modulating = false"),
        (BATTERY, ENTITIES | {"steering": "relay", "control": "switch.c"}, "is steered by power"),
        (BATTERY, ENTITIES | {"steering": "power", "control": "switch.c"}, "needs a number or input_number entity"),
        (BATTERY, ENTITIES | {"control": "number.c"}, "need steering"),
        (BATTERY, {"type": "home_assistant", "soc": "sensor.s"}, "needs a reading of its power"),
        (TANK | {"modulating": False}, PLUG | {"temperature_field": None}, "needs a reading of temperature"),
        (TANK | {"modulating": False}, [PLUG, PLUG], "only one of its tables"),
        (BOX, ENTITIES | {"steering": "relay", "control": "switch.c"}, "never switched at its mains"),
        (BOX, PLUG | {"wired_to": "request"}, "needs a reading of soc"),
        (
            HEAT_PUMP | {"mode": "cool"},
            PLUG | {"type": "zigbee2mqtt", "topic": "z/t", "steering": "setpoint"},
            "to cool",
        ),
        (CAR, {"type": "evcc", "steering": "power"}, "which phases"),
        (CAR, {"type": "sunspec", "host": "a"}, 'kind "battery" or "pv"'),
    ],
)
def test_an_unsafe_or_incomplete_driver_is_refused(device, table, words):
    with pytest.raises(ValidationError, match=f"drivers.d: .*{words}"):
        home_settings(devices={"d": device}, drivers={"d": table}, **CONNECTIONS)


def test_a_driver_needs_its_device_and_its_connection_and_a_real_home_needs_its_drivers():
    with pytest.raises(ValidationError, match="no such device"):
        home_settings(drivers={"batery": ENTITIES}, **CONNECTIONS)
    with pytest.raises(ValidationError, match=r"needs the table \[home_assistant\]"):
        home_settings(drivers={"battery": ENTITIES})
    with pytest.raises(InputError, match="no driver is set for grid, battery"):
        HomeDrivers(home_settings(), None)


def test_the_examples_in_the_docs_are_valid():
    page = (ROOT / "docs" / "drivers.md").read_text()
    tables = tomllib.loads("".join(re.findall(r"```toml\n(.*?)```", page, re.DOTALL)))
    car = {"kind": "ev", "charge_kw": 11, "needed_kwh": 10, "plugged_in": "18:00", "departure": "07:00"}
    devices = {
        "battery": BATTERY,
        "hybrid": BATTERY,
        "car": car,
        "water": {"kind": "water_heater", "rated_kw": 2, "litres": 200},
    }
    settings = home_settings(devices=devices, mqtt={"broker": "mqtt://127.0.0.1"}, **tables)
    assert settings.drivers.keys() == devices.keys()
