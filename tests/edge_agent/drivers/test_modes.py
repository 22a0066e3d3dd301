"""A battery that is steered by lists of calls."""

import math

import pytest
from pydantic import ValidationError

from edge_agent.drivers.home_assistant.call_queue import CallQueue
from edge_agent.drivers.home_assistant.entities import Call
from edge_agent.drivers.readings import NoReading
from tests.support.cosim import Obedient, kw, played_home, state
from tests.support.homes import BATTERY


def select(option):
    return {"service": "select.select_option", "entity_id": "select.mode", "option": option}


def number(name, value):
    return {"service": "number.set_value", "entity_id": f"number.{name}", "value": value}


LISTS = {"normal": [select("Self use")], "hold": [select("Hold")]}
LISTS |= {mode: [number("power", "{power_w}"), select(mode.title())] for mode in ("charge", "discharge")}
TIMED = {"service": "inverter.force", "device_id": "a1", "power": "-{power_w}", "note": "for {minutes} min"}
BY_ACTIONS = {"normal": [{"service": "inverter.stop", "device_id": "a1"}], "discharge": [TIMED]}
BY_RESERVE = {"normal": [number("reserve", "{found}")], "hold": [number("reserve", "{soc_percent}")]}
STATES = {"sensor.battery": kw(0), "sensor.soc": state(62), "number.reserve": state(7, min=0, max=100, step=1)}
STATES["select.mode"] = state("Self use", options=["Self use", "Hold", "Charge", "Discharge", "Backup"])
STATES["number.power"] = state(0, unit_of_measurement="W", min=0, max=5000, step=100)
FREELY = {"follows_meter_kw": (-math.inf, math.inf)}


def settings(modes):
    table = {"power": "sensor.battery", "soc": "sensor.soc", "steering": "mode", "modes": modes}
    return played_home({"b": BATTERY}, {"b": table})


def inverter(modes=LISTS, folder=None, states=STATES):
    return Obedient(settings(modes), states, folder)


def test_each_mode_gets_its_calls_in_order_and_none_that_already_shows():
    home = inverter()
    assert home.command("b", -1, **FREELY) == []
    assert home.command("b", 2.37) == [("number.power", 2300), ("select.mode", "Charge")]
    assert home.command("b", 2.4) == []
    assert home.command("b", 1) == [("number.power", 1000)]
    assert home.command("b", -1) == [("select.mode", "Discharge")]
    assert home.command("b", 0) == [("select.mode", "Hold")]
    assert (home.command("b", None), home.home.held(), home.home.warnings()) == ([("select.mode", "Self use")], [], [])


def test_a_mode_that_is_lacking_or_has_one_power_is_never_taken_for_less():
    home = inverter({"normal": LISTS["normal"], "hold": LISTS["hold"], "charge": [select("Charge")]})
    assert [home.command("b", power_kw) for power_kw in (2, -2, 4)] == [
        [("select.mode", "Hold")],
        [],
        [("select.mode", "Charge")],
    ]


def test_what_was_found_is_put_back_after_a_crash(tmp_path):
    home = inverter(BY_RESERVE, tmp_path)
    assert home.command("b", 0) == [("number.reserve", 62)]
    home.show("sensor.soc", 61)
    assert home.run(60) == []
    restarted = inverter(BY_RESERVE, tmp_path, home.states)
    assert (restarted.command("b", None), restarted.home.held()) == ([("number.reserve", 7)], [])


def test_an_action_with_a_timer_is_renewed_and_is_stopped_after_a_crash(tmp_path):
    home, forced = (
        inverter(BY_ACTIONS, tmp_path),
        ("inverter.force", {"device_id": "a1", "power": -2000, "note": "for 15 min"}),
    )
    home.show("sensor.battery", -0.09)
    assert home.command("b", -2) == [forced]
    home.show("sensor.battery", -2)
    assert (home.run(560, 10), home.run(60, 10)) == ([], [forced])
    restarted = inverter(BY_ACTIONS, tmp_path, home.states)
    assert (restarted.command("b", None), restarted.home.held()) == ([("inverter.stop", {"device_id": "a1"})], [])


def test_a_release_that_home_assistant_has_refused_is_not_called_done():
    home = inverter(BY_ACTIONS)
    home.command("b", -2)
    home.home.steered["b"].actuator.steering._is_delivered = lambda: False
    assert (len(home.command("b", None) + home.run(20)) > 1, home.home.held()) == (True, ["b"])


def test_a_mode_is_not_set_after_its_power_was_refused_but_normal_is():
    def post(call):
        posted.append(call.service)
        if call.service == "set_value":
            raise NoReading("500")

    posted, queue = [], CallQueue(post)
    for needs_earlier in True, False:
        queue.put(Call("number.power", "set_value", {"value": 1}))
        queue.put(Call("select.mode", "select_option", {"option": "a"}, needs_earlier=needs_earlier))
        queue.send()
        assert not queue.is_delivered
    assert posted == ["set_value", "set_value", "select_option"]


def test_a_power_that_never_shows_ends_the_steering():
    home = inverter()
    home.ignored.add("number.power")
    home.command("b", 2)
    home.run(60)
    assert (home.shown("select.mode"), "did not take a command" in home.home.warnings()[0]) == ("Self use", True)


def test_a_mode_that_someone_else_has_chosen_stands():
    home = inverter()
    home.command("b", 2)
    home.show("select.mode", "Backup")
    assert (home.run(20), home.command("b", 2), home.home.held()) == ([], [], [])
    assert "set to 'Backup' by someone else. Set it to 'Self use'" in home.home.warnings()[0]


def test_a_hold_that_still_stores_the_sun_is_no_disobedience_but_one_that_discharges_is():
    for power_kw, is_steered in (2, True), (-2, False):
        home = inverter()
        home.show("sensor.grid", 3)
        home.command("b", 0)
        home.show("sensor.battery", power_kw)
        home.run(330, 10)
        assert (home.shown("select.mode") == "Hold") == is_steered


@pytest.mark.parametrize(
    ("modes", "words"),
    [
        ({"normal": LISTS["normal"]}, "give the calls for hold"),
        (LISTS | {"charge": [number("power", "{watts}")]}, "no placeholder {watts}"),
        (LISTS | {"hold": [number("power", "{power_w}"), select("Hold")]}, "hold: {power_w} has no meaning"),
        (LISTS | {"hold": [number("reserve", 100)]}, "normal does not set number.reserve back"),
        (LISTS | {"hold": [{"service": "select.select_option", "entity_id": "select.mode"}]}, "needs option"),
        (LISTS | {"hold": [{"service": "a/../b"}]}, "needs one service"),
        (LISTS | {"hold": [{"service": "a.b", "data": {"c": 1}}]}, "beside its service"),
    ],
)
def test_lists_that_cannot_work_are_refused(modes, words):
    with pytest.raises(ValidationError, match=words):
        settings(modes)
