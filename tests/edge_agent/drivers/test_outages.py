"""What a blip, a refused call or a resident's own move must not do to a device behind Home Assistant."""

import json
from datetime import timedelta

import pytest

from edge_agent.drivers.home_assistant.api import Unreachable
from edge_agent.drivers.home_assistant.call_queue import CallQueue
from edge_agent.drivers.home_assistant.entities import Call
from edge_agent.drivers.readings import NoReading
from edge_agent.snapshot import Command
from tests.edge_agent.drivers.test_field_faults import PUMP
from tests.support.cosim import PlayedDevices, kw, played_home, state
from tests.support.homes import BATTERY


def room(setpoint_c, mode="heat"):
    return {"climate.room": state(mode, temperature=setpoint_c, current_temperature=20), "sensor.grid": kw(1)}


def held_at(setpoint_c):
    played = PlayedDevices(played_home({"pump": PUMP}, {"pump": {"control": "climate.room", "steering": "setpoint"}}))
    played.minute(room(21))
    played.tell("pump", setpoint_c)
    assert played.minute(room(21)) == [{"temperature": setpoint_c}]
    for _ in range(3):
        played.minute(room(setpoint_c))
    return played


def battery(folder=None, **keys):
    table = {"control": "number.b", "steering": "power", "power": "sensor.b", "soc": "sensor.soc"}
    return PlayedDevices(played_home({"battery": BATTERY}, {"battery": table | keys}), folder)


def battery_states(watts, power_kw, percent, enable="off"):
    number = state(watts, unit_of_measurement="W", min=-5000, max=5000)
    sensors = {"sensor.b": kw(power_kw), "sensor.soc": state(percent), "sensor.grid": kw(1 + power_kw)}
    return sensors | {"number.b": number, "switch.b": state(enable)}


def test_one_failed_reading_does_not_release_a_compressor_but_a_lasting_failure_does():
    table = {"control": "switch.p", "steering": "relay", "wired_to": "enable"}
    sensors = {"power": "sensor.p", "temperature": "sensor.t"}
    played = PlayedDevices(played_home({"pump": PUMP | {"modulating": False}}, {"pump": table | sensors}))
    played.minute({"switch.p": state("on"), "sensor.p": kw(3), "sensor.t": state(21), "sensor.grid": kw(4)})
    played.home.write("pump", Command(0, played.now + timedelta(hours=1)), played.now)
    played.minute({})
    played.minute({"switch.p": state("off"), "sensor.p": kw(0), "sensor.grid": kw(1)})
    are_left_alone = []
    for _ in range(2):
        played.minute({"switch.p": state("unavailable")})
        are_left_alone.append(played.read("pump").access.left_alone)
    assert are_left_alone == [False, True]


def test_a_thermostat_that_was_switched_off_is_sent_nothing_when_it_then_falls_silent():
    played = held_at(18)
    played.minute(room(18, "off"))
    played.tell("pump", None)
    assert [played.minute({"climate.room": state("unavailable")}) for _ in range(4)] == [[]] * 4
    assert "pump: it gets its normal setting back when it is switched on" in played.home.warnings()


def test_a_thermostat_that_comes_back_from_its_schedule_at_our_setpoint_gets_its_own():
    played = held_at(18)
    played.minute(room(18, "auto"))
    played.tell("pump", None)
    assert (played.minute({}), played.home.held()) == ([], [])
    assert played.minute(room(18)) == [{"temperature": 21}]


def test_a_lost_release_of_half_a_degree_is_sent_again():
    played = held_at(20.5)
    played.tell("pump", None)
    assert [call for _ in range(3) for call in played.minute({})] == [{"temperature": 21}] * 2
    assert played.home.held() == ["pump"]


@pytest.mark.parametrize("watts", [4000, "unavailable"])
def test_a_battery_whose_enable_was_named_after_a_crash_is_released(tmp_path, watts):
    (tmp_path / "steering.json").write_text(json.dumps({"holds": {"number.b": {"normal": [0.0]}}}))
    played = battery(tmp_path, enable="switch.b")
    played.minute(battery_states(watts, 4, 50, "on"))
    assert (played.minute({}), played.home.held()) == ([{}, {"value": 0}], ["battery"])


def test_an_inverters_own_use_neither_fills_the_battery_nor_makes_its_charge_seem_stuck():
    played = battery()
    for minute in range(24 * 60):
        played.minute(battery_states(0, 0.12 + 0.01 * (minute % 2), 10))
    assert (played.read("battery").soc, played.home.warnings()) == (pytest.approx(0.1, abs=0.015), [])


def test_a_switch_is_not_turned_on_after_its_number_was_refused():
    def post(call):
        posted.append(call.service)
        raise NoReading("500")

    posted, queue = [], CallQueue(post)
    queue.put(Call("number.b", "set_value", {"value": -3000}))
    queue.put(Call("switch.b", "turn_on", {}, needs_earlier=True))
    queue.send()
    assert (posted, queue.wait_until_empty(0)) == (["set_value"], True)


def test_a_call_does_not_wait_out_a_long_outage():
    def post(_call):
        raise Unreachable("down")

    queue = CallQueue(post)
    queue.put(Call("climate.room", "set_temperature", {"temperature": 21}))
    are_empty = [queue.send() or queue.wait_until_empty(0) for _ in range(12)]
    assert (are_empty[5], are_empty[-1]) == (False, True)
