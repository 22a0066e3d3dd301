"""A battery is forced to 5 kW through a Home Assistant that is slow, refuses the token, or fails for one entity."""

import math
import time
from contextlib import closing

import pytest

from edge_agent.drivers.home_assistant.api import Unanswered, Unreachable
from edge_agent.drivers.home_assistant.call_queue import CallQueue
from edge_agent.drivers.home_assistant.entities import Call
from edge_agent.drivers.home_assistant.sign_in import SignIn
from tests.support.home_assistant import HomeAssistantStandIn
from tests.support.homes import BATTERY
from tests.support.real_homes import Rig
from tests.support.system import eventually

NUMBER, SWITCH, OUTDOOR = "number.battery", "switch.remote", "sensor.outdoor"
FORCED, NORMAL = (5000, "on"), (0, "off")
TABLES = {
    "grid": {"power": "sensor.grid"},
    "outdoor": {"temperature": OUTDOOR},
    "battery": {"power": "sensor.battery", "soc": "sensor.soc", "steering": "power", "control": NUMBER}
    | {"enable": SWITCH},
}


@pytest.fixture
def ha():
    with closing(HomeAssistantStandIn()) as ha:
        for entity, state, unit in (
            ("sensor.grid", 400, "W"),
            ("sensor.battery", 0, "W"),
            ("sensor.soc", 50, "%"),
            (OUTDOOR, 5, "°C"),
        ):
            ha.show(entity, state, unit_of_measurement=unit)
        ha.show(NUMBER, 0, unit_of_measurement="W", min=-5000, max=5000, step=1)
        ha.show(SWITCH, "off")
        yield ha


@pytest.fixture
def start(ha, tmp_path, monkeypatch):
    for name in "table.METER_SECONDS", "table.DEVICE_SECONDS", "rest.DEVICE_SECONDS", "rest._CALL_AGAIN_SECONDS":
        monkeypatch.setattr(f"edge_agent.drivers.home_assistant.{name}", 0.03)
    rigs = []

    def start_home():
        drivers = {name: {"type": "home_assistant"} | table for name, table in TABLES.items()}
        devices, connection = {"battery": BATTERY | {"charge_kw": 5}}, {"url": ha.url, "token": "made-up"}
        rigs.append(rig := Rig(tmp_path, home_assistant=connection, devices=devices, drivers=drivers))
        return rig

    yield start_home
    ha.delays_seconds = {}
    for rig in rigs:
        rig.home.stop()


@pytest.fixture
def forced(ha, start):
    rig = start()
    rig.wait_until_steerable("battery")
    rig.until(lambda: not rig.home.warnings())
    rig.tell("battery", 5)
    rig.until(lambda: setting(ha) == FORCED)
    rig.wait_until_read_back("battery")
    return rig


def setting(ha):
    return float(ha.state(NUMBER)), ha.state(SWITCH)


@pytest.mark.parametrize("seconds", [6, 15])
def test_a_slow_home_assistant_is_read_commanded_and_released(ha, forced, seconds):
    ha.clock, ha.delays_seconds, warnings = lambda: time.monotonic() + forced.skipped_seconds, {"all": seconds}, set()

    def pass_time():
        eventually(lambda: ha.states.keys() <= ha.waiting)
        forced.skip(3)
        warnings.update(forced.home.warnings())

    forced.tell("battery", None)
    forced.until(lambda: not forced.home.held(), pass_time)
    assert setting(ha) == NORMAL
    forced.tell("battery", 5)
    forced.until(lambda: setting(ha) == FORCED and not forced.home.steered["battery"].actuator._unconfirmed, pass_time)
    assert not warnings


@pytest.mark.long
def test_an_answer_that_really_takes_six_seconds_is_waited_for(ha, forced):
    ha.delays_seconds = {"all": 6}
    eventually(lambda: "sensor.grid" in ha.waiting)
    ha.show("sensor.grid", 5400)
    forced.tell("battery", None)
    eventually(lambda: forced.read("grid").power_kw == 5.4 and not forced.home.held())
    assert setting(ha) == NORMAL


def test_one_refusal_costs_seconds(ha, forced):
    ha.refusals_left = 1
    forced.until(lambda: forced.home.site.connections["home_assistant"]._sign_in._refused)
    forced.tell("battery", None)
    forced.home.tick()
    forced.skip(5)
    forced.until(lambda: not forced.home.held() and not forced.home.warnings())
    assert setting(ha) == NORMAL


def test_a_wrong_token_is_tried_by_one_request_at_a_time_and_is_named(ha, start):
    ha.answers = {"all": 401}
    rig = start()
    rig.until(lambda: rig.warning("grid: Home Assistant refuses the token"))
    assert len(ha.asked) <= 2


@pytest.mark.parametrize("failure", [500, 502, 401, b"<html>", b"[]"])
def test_a_failing_thermometer_touches_nothing_else(ha, forced, failure):
    ha.answers = {OUTDOOR: failure}
    forced.until(lambda: forced.warning("outdoor: "), lambda: forced.skip(4))
    ha.show("sensor.grid", 5400)
    forced.until(lambda: forced.read("grid").power_kw == 5.4 and len(forced.home.warnings()) == 1)
    assert setting(ha) == FORCED
    assert (forced.home.release(20), setting(ha)) == ([], NORMAL)


@pytest.mark.parametrize("hanging", [OUTDOOR, "config", "sensor.soc"])
def test_an_answer_that_never_comes_does_not_hold_up_the_meter(ha, start, hanging):
    ha.delays_seconds = {hanging: math.inf}
    rig = start()
    rig.until(lambda: hanging in ha.waiting)
    rig.skip(2)
    for watts in 500, 600:
        ha.show("sensor.grid", watts)
        rig.until(lambda: rig.read("grid").power_kw == pytest.approx(watts / 1000))  # noqa: B023
    assert ha.asked.count(hanging) == 1


def test_a_release_goes_out_while_nothing_can_be_read_and_is_confirmed_only_by_a_reading(ha, forced):
    ha.answers = {"all": 500, "calls": None}
    forced.until(lambda: forced.warning("answers 500"))
    forced.tell("battery", None)
    forced.until(lambda: setting(ha) == NORMAL)
    assert forced.home.held() == ["battery"]
    ha.answers = {}
    forced.until(lambda: not forced.home.held())


def test_a_release_that_waits_out_a_refusal_is_sent_at_the_stop(ha, forced):
    sign_in = forced.home.site.connections["home_assistant"]._sign_in
    ha.answers = {"all": 401}
    forced.until(lambda: sign_in._refusals >= 4, lambda: forced.skip(2))
    ha.answers = {}
    assert (forced.home.release(0), setting(ha)) == (["battery"], FORCED)
    forced.home.stop()
    assert setting(ha) == NORMAL


def test_refusals_in_a_row_are_spaced_out_until_one_request_is_accepted():
    now, tried_at = 0, []
    sign_in = SignIn(lambda: now)
    for now in range(1000):
        for asker in filter(sign_in.admits, "abcdef"):
            tried_at.append(now)
            sign_in.note_refused(asker)
    assert tried_at == [0, 2, 12, 42, 162, 462, 762]
    sign_in.note_accepted("f")
    assert sign_in.admits("f")


def test_an_entity_that_alone_is_refused_never_pauses_the_rest_for_long():
    now, read_at = 0, []
    sign_in = SignIn(lambda: now)
    for now in range(1000):
        if sign_in.admits("forbidden"):
            sign_in.note_refused("forbidden")
        if sign_in.admits("meter"):
            sign_in.note_accepted("meter")
            read_at.append(now)
    assert all(second in read_at or second + 2 in read_at for second in range(990))


def test_the_newest_call_for_each_entity_outlasts_an_outage_and_a_stop_goes_first():
    sent, is_down = [], True

    def post(call):
        if is_down:
            raise Unreachable("no route")
        sent.append(call)

    queue, release = CallQueue(post), [Call(SWITCH, "turn_off", {}), Call(NUMBER, "set_value", {"value": 0})]
    for call in *(Call(NUMBER, "set_value", {"value": watts}) for watts in range(9)), Call(SWITCH, "turn_on", {}):
        queue.put(call)
    for call in release:
        queue.put(call)
        queue.send()
    is_down = False
    queue.send()
    queue.send()
    assert sent == release


def test_a_release_that_is_repeated_while_its_first_try_fails_is_sent_again():
    tries = []

    def post(call):
        tries.append(call)
        if len(tries) == 1:
            queue.put(Call(SWITCH, "turn_off", {}))
            raise Unanswered("timed out")

    queue = CallQueue(post)
    queue.put(Call(SWITCH, "turn_off", {}))
    for _ in range(3):
        queue.send()
    assert len(tries) == 2
