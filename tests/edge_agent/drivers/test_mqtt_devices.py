"""Each preset, against a device that is played on Mosquitto."""

import json

import pytest

from tests.support.mqtt_devices import Evcc, Shelly, Tasmota, Zigbee
from tests.support.plans import CAR, HEAT_PUMP, PV, TANK

RELAY_TANK = TANK | {"modulating": False}
SHELLY = {"type": "shelly", "topic": "shelly", "steering": "relay", "temperature_field": "temperature:100.tC"}
ZIGBEE = {"type": "zigbee2mqtt", "topic": "zigbee2mqtt/cellar/boiler"}
EVCC = {"type": "evcc", "steering": "power", "phases": [1, 2, 3]}


@pytest.fixture
def shelly_tank(mosquitto, play, rig):
    shelly, home = play(Shelly), rig(mosquitto.address, devices={"tank": RELAY_TANK}, drivers={"tank": SHELLY})
    home.wait_until_steerable("tank")
    return shelly, home


def test_a_shelly_is_switched_with_its_timer_armed_and_released_without(shelly_tank):
    shelly, home = shelly_tank
    assert (home.read("tank").power_kw, home.read("tank").temperature_c) == (2, 52.5)
    home.tell("tank", 0)
    home.until(lambda: home.read("tank").power_kw == 0)
    home.skip(610)
    home.until(lambda: len(shelly.commands) == 2, shelly.report)
    assert home.home.release(20) == []
    assert shelly.commands == [{"id": 0, "on": False, "toggle_after": 900}] * 2 + [{"id": 0, "on": True}]


def test_a_relay_that_does_not_answer_is_tried_three_times_and_then_left_alone(shelly_tank):
    shelly, home = shelly_tank
    shelly.obeys = False
    home.tell("tank", 0)
    home.until(lambda: home.warning("did not take a command"), lambda: (home.skip(1), shelly.report()))
    assert [command["on"] for command in shelly.commands[:3]] == [False] * 3
    assert home.read("tank").access.left_alone


def test_a_relay_that_is_switched_on_by_hand_is_reported_and_not_switched_back(shelly_tank):
    shelly, home = shelly_tank
    home.tell("tank", 0)
    home.until(lambda: home.read("tank").power_kw == 0)
    shelly.flip(True)
    home.until(lambda: home.read("tank").access.changed_by_hand)
    home.skip(20)
    assert (home.home.release(20), len(shelly.commands)) == ([], 1)


def test_a_boiler_that_is_switched_off_by_hand_stays_off_at_a_stop_too(shelly_tank):
    shelly, home = shelly_tank
    shelly.flip(False)
    home.until(lambda: home.warning("switched off by someone else"))
    home.tell("tank", 3)
    home.home.tick()
    assert (home.home.release(20), shelly.commands) == ([], [])
    shelly.flip(True)
    home.wait_until_steerable("tank")


def test_a_shelly_meter_gives_each_phase_with_its_sign(mosquitto, play, rig):
    play(Shelly)
    home = rig(mosquitto.address, drivers={"grid": {"type": "shelly", "topic": "shelly"}})
    home.until(lambda: not home.home.warnings())
    assert (home.read("grid").power_kw, home.home.sensors["grid"].import_amps(3, 230)) == (
        pytest.approx(0.69),
        [9, -7, 1],
    )


def test_a_tasmota_gives_its_channel_in_our_units_and_gets_a_timed_command(mosquitto, play, rig):
    table = {"type": "tasmota", "topic": "plug", "steering": "relay", "temperature_field": "DS18B20.Temperature"}
    plug, home = play(Tasmota), rig(mosquitto.address, devices={"tank": RELAY_TANK}, drivers={"tank": table})
    home.wait_until_steerable("tank")
    assert (home.read("tank").power_kw, home.read("tank").temperature_c) == (1.5, 50)
    home.tell("tank", 0)
    home.until(lambda: plug.power == "OFF")
    home.wait_until_read_back("tank")
    assert home.home.release(20) == []
    home.until(lambda: len(plug.commands) == 5)
    assert plug.commands == ["TimedPower1", "TimedPower1 900000,OFF", "POWER1 OFF", "TimedPower1", "POWER1 ON"]


@pytest.mark.parametrize("knows_on_time", [True, False])
def test_a_zigbee_relay_on_a_blocking_input_closes_for_a_time_and_spares_the_compressor(
    mosquitto, play, rig, knows_on_time
):
    relay = play(Zigbee, state="OFF", power=1200, temperature=21)
    relay.knows_on_time = knows_on_time
    table = ZIGBEE | {"steering": "relay", "wired_to": "block", "temperature_field": "temperature"}
    home = rig(mosquitto.address, devices={"pump": HEAT_PUMP | {"modulating": False}}, drivers={"pump": table})
    home.wait_until_steerable("pump")
    home.tell("pump", 0)
    home.until(lambda: relay.state["state"] == "ON")
    home.tell("pump", 3)
    home.until(lambda: relay.state["state"] == "OFF", lambda: home.skip(20))
    assert home.skipped_seconds >= 580
    assert relay.commands == [{"state": "ON"}, {"state": "ON", "on_time": 900}, {"state": "OFF"}]
    assert "some Zigbee relays ignore the timer" in home.findings()


def test_a_zigbee_thermostat_gets_its_setpoint_in_its_own_steps_and_back(mosquitto, play, rig):
    thermostat = play(Zigbee, occupied_heating_setpoint=21, local_temperature=20.6, power=0)
    table = ZIGBEE | {"steering": "setpoint", "temperature_field": "local_temperature"}
    home = rig(mosquitto.address, devices={"pump": HEAT_PUMP}, drivers={"pump": table})
    home.wait_until_steerable("pump")
    home.tell("pump", 2, setpoint_c=22.4)
    home.until(lambda: thermostat.commands)
    home.wait_until_read_back("pump")
    assert home.home.release(20) == []
    home.until(lambda: len(thermostat.commands) == 2)
    assert [command["occupied_heating_setpoint"] for command in thermostat.commands] == [22.5, 21]


@pytest.mark.parametrize("mode", ["off", "cool", "fan_only"])
def test_a_zigbee_thermostat_that_is_not_heating_is_left_alone(mosquitto, play, rig, mode):
    thermostat = play(Zigbee, occupied_heating_setpoint=21, local_temperature=20.6, power=0, system_mode=mode)
    table = ZIGBEE | {"steering": "setpoint", "temperature_field": "local_temperature"}
    home = rig(mosquitto.address, devices={"pump": HEAT_PUMP}, drivers={"pump": table})
    home.until(lambda: home.warning(f"is set to {mode}. Set it to heat"))
    thermostat.state["system_mode"] = "auto"
    home.wait_until_steerable("pump", thermostat.report)


def test_a_value_that_zigbee2mqtt_only_repeats_from_its_cache_expires(mosquitto, play, rig):
    plug, home = play(Zigbee, power=3000), rig(mosquitto.address, devices={"pv": PV}, drivers={"pv": ZIGBEE})
    home.until(lambda: home.read("pv").power_kw == -3)
    home.until(
        lambda: home.warning("pv: zigbee2mqtt/cellar/boiler has had no new"), lambda: (home.skip(100), plug.report())
    )
    assert home.skipped_seconds >= 900


@pytest.mark.parametrize(("power_kw", "mode", "most_watts"), [(3.6, "off", 0), (5, "now", 4830)])
def test_evcc_on_one_phase_is_given_a_current_for_all_three(mosquitto, play, rig, power_kw, mode, most_watts):
    evcc = play(Evcc, phasesActive="1")
    home = rig(mosquitto.address, devices={"car": CAR | {"charge_kw": 11}}, drivers={"car": EVCC})
    home.wait_until_steerable("car", evcc.beat)
    home.tell("car", power_kw)
    home.until(lambda: evcc.values["mode"] == mode)
    home.wait_until_read_back("car")
    assert home.home.release(20) == []
    assert max(evcc.drawn_watts) == most_watts


def test_evcc_is_given_whole_amperes_for_the_phases_in_use_and_gets_its_mode_back(mosquitto, play, rig):
    evcc = play(Evcc, car_phases="1", maxCurrent="32")
    home = rig(mosquitto.address, devices={"car": CAR | {"charge_kw": 22}}, drivers={"car": EVCC})
    home.wait_until_steerable("car", evcc.beat)
    home.tell("car", 4.7)
    home.until(lambda: home.read("car").power_kw == pytest.approx(1.38))
    home.skip(30)
    home.until(lambda: home.read("car").power_kw == pytest.approx(4.6))
    home.tell("car", 1)
    home.skip(30)
    home.until(lambda: evcc.values["mode"] == "off")
    home.wait_until_read_back("car")
    assert home.home.release(20) == []
    assert evcc.commands == [
        ("maxCurrent", "6"),
        ("mode", "now"),
        ("maxCurrent", "20"),
        ("mode", "off"),
        ("mode", "pv"),
        ("maxCurrent", "32"),
    ]


def test_a_mode_that_is_chosen_in_evcc_stands_and_the_current_limit_is_lifted(mosquitto, play, rig):
    evcc, home = play(Evcc), rig(mosquitto.address, devices={"car": CAR}, drivers={"car": EVCC})
    home.wait_until_steerable("car", evcc.beat)
    home.tell("car", 5)
    home.until(lambda: home.read("car").power_kw > 4)
    evcc.set(mode="minpv")
    home.until(lambda: home.read("car").access.changed_by_hand)
    home.until(lambda: evcc.values["maxCurrent"] == "16")
    assert evcc.values["mode"] == "minpv"


def test_any_device_is_read_and_capped_by_topic_and_field(mosquitto, rig, connect):
    inverter = connect(mosquitto.address, "pv/set")
    control = {"topic": "pv", "field": "limit", "unit": "%", "command_topic": "pv/set", "command_field": "ac.limit"}
    table = {"type": "mqtt", "power": {"topic": "pv", "field": "ac.1.p", "unit": "kW"}, "steering": "power"}
    home = rig(mosquitto.address, devices={"pv": PV | {"peak_kw": 8}}, drivers={"pv": table | {"control": control}})
    home.wait_until_steerable("pv", lambda: inverter.publish("pv", {"ac": [{}, {"p": 6}], "limit": 100}))
    for rubbish in b"\xff", b"[" * 5000, b'{"ac": 3}':
        inverter.publish("pv", rubbish)
    home.tell("pv", -2)
    assert json.loads(home.until(lambda: inverter.received)[0][1]) == {"ac": {"limit": 25}}
    assert home.read("pv").power_kw == -6


def test_a_retained_power_is_not_trusted(mosquitto, rig, connect):
    meter = connect(mosquitto.address)
    meter.publish("meter", b"-6000", retain=True)
    home = rig(mosquitto.address, drivers={})
    home.until(lambda: home.warning("only a stored value"))
    meter.publish("meter", b"250")
    home.until(lambda: home.read("grid").power_kw == 0.25)


def test_a_broker_that_is_away_is_named(mosquitto, rig):
    mosquitto.stop()
    home = rig(mosquitto.address, drivers={})
    assert "Check mqtt.broker" in home.until(lambda: home.warning("cannot reach the broker"))


def test_a_retained_offline_status_is_overruled_by_a_device_that_speaks(mosquitto, rig, connect):
    (device := connect(mosquitto.address)).publish("roof/status", b"offline", retain=True)
    table = {"type": "mqtt", "power": {"topic": "roof/w"}, "status_topic": "roof/status"}
    home = rig(mosquitto.address, devices={"pv": PV}, drivers={"pv": table})
    home.until(lambda: home.warning("pv is offline"))
    device.publish("roof/w", b"2500")
    home.until(lambda: home.read("pv").power_kw == -2.5)


@pytest.mark.parametrize(("found", "most"), [("10", "10"), ("32", "16")])
def test_evcc_is_never_given_more_amperes_than_it_had_or_is_rated_for(mosquitto, play, rig, found, most):
    evcc = play(Evcc, car_phases="1", phasesActive="1", maxCurrent=found)
    home = rig(mosquitto.address, devices={"car": CAR | {"charge_kw": 11}}, drivers={"car": EVCC})
    home.wait_until_steerable("car", evcc.beat)
    assert ("10 A is never raised, so it gives at most 6.9 kW" in home.findings()) == (found == "10")
    home.tell("car", 11)
    home.until(lambda: home.read("car").power_kw)
    home.skip(30)
    home.home.tick()
    assert home.home.release(20) == []
    assert max(evcc.drawn_watts) == 230 * int(most)


def test_a_relay_that_is_called_offline_is_released_unread_and_its_neighbour_is_still_steered(
    mosquitto, play, rig, connect
):
    shelly, plug = play(Shelly), play(Tasmota)
    tasmota = {"type": "tasmota", "topic": "plug", "steering": "relay", "temperature_field": "DS18B20.Temperature"}
    devices, drivers = {"tank": RELAY_TANK, "other": RELAY_TANK}, {"tank": SHELLY, "other": tasmota}
    home = rig(mosquitto.address, devices=devices, drivers=drivers)
    home.wait_until_steerable("tank")
    home.tell("tank", 0)
    home.until(lambda: home.read("tank").power_kw == 0)
    shelly.is_heard = False
    broker = connect(mosquitto.address)
    home.until(lambda: home.warning("shelly is offline"), lambda: broker.publish("shelly/online", b"false"))
    home.tell("tank", None)
    home.wait_until_steerable("other")
    home.tell("other", 0)
    home.until(lambda: (shelly.status["switch:0"]["output"], plug.power) == (True, "OFF"))
    assert "tank" in home.home.held()
