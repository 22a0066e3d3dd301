"""A heat pump with SG-Ready contacts, one that also makes hot water, and one that heats or cools."""

import numpy as np
import pytest
from pydantic import ValidationError

from tests.support.cosim import Obedient, kw, played_home, state
from tests.support.plans import HEAT_PUMP, TANK, plan

BLOCK, BOOST = "switch.block", "switch.boost"
PUMP = {"power": "sensor.pump", "temperature": "sensor.room", "steering": "sg_ready", "control": BLOCK, "boost": BOOST}
PUMP |= {"own_c": 21, "boost_k": 2}
WATER = {"temperature": "sensor.water", "steering": "sg_ready", "own_c": 50, "boost_k": 5}
STATES = {"sensor.pump": kw(2), "sensor.grid": kw(3), "sensor.room": state(21), "sensor.water": state(50)}
STATES |= {BLOCK: state("off"), BOOST: state("off"), "binary_sensor.dim": state("off"), "sensor.job": state("rooms")}
DEVICES = {"h": HEAT_PUMP, "w": TANK | {"heated_by": "h", "cop": 3}}
TELLS_ITS_JOB = {"running": "sensor.job", "running_states": ["water"]}


def unit(folder=None, states=STATES, water=WATER, **tables):
    return Obedient(played_home(DEVICES, {"h": PUMP, "w": water}, **tables), states, folder)


def aim(home, name, setpoint_c):
    return home.command(name, 1, setpoint_c=setpoint_c)


def test_it_is_boosted_until_the_room_is_at_its_setpoint_and_one_contact_opens_before_the_other_closes():
    home = unit()
    assert aim(home, "h", 22) == [(BOOST, "on")]
    home.show("sensor.room", 22.1)
    assert home.run(700, 10) == []
    assert aim(home, "h", 20) + home.run(120, 10) == [(BOOST, "off"), (BLOCK, "on")]
    home.show("sensor.room", 19.9)
    assert home.run(20) == [(BLOCK, "off")]


def test_a_block_lasts_two_hours_at_most_and_as_long_a_time_follows():
    home = unit()
    aim(home, "h", 20)
    changes = [minute for minute in range(250) if home.run(60, 60)]
    assert changes == [119, 239]


def test_a_tank_that_runs_cold_ends_a_block_and_a_warm_room_ends_the_tanks_boost():
    home = unit()
    aim(home, "h", 20)
    home.show("sensor.water", 44.9)
    assert home.run(20) == [(BLOCK, "off")]
    assert aim(home, "w", 55) + home.run(700, 10) == [(BOOST, "on")]
    home.show("sensor.room", 23.1)
    assert home.run(20) == [(BOOST, "off")]


def test_the_contacts_are_opened_after_a_crash_and_one_that_was_closed_by_hand_stays(tmp_path):
    home = unit(tmp_path)
    aim(home, "h", 20)
    home = unit(tmp_path, home.states)
    assert (home.calls, home.home.held()) == ([(BLOCK, "off")], [])
    home.run(20)
    home.show(BOOST, "on")
    assert (home.run(4), aim(home, "h", 20), home.read("w").access.left_alone) == ([], [], True)


def test_a_contact_that_is_opened_by_hand_stays_open():
    home = unit()
    aim(home, "h", 20)
    home.run(20)
    home.show(BLOCK, "off")
    assert (home.run(60), home.read("h").access.changed_by_hand) == ([], True)


def test_a_limit_blocks_it_at_once_whatever_its_temperatures():
    circuits = {"c": {"devices": ["h", "w"], "draw_from": {"entity": "binary_sensor.dim", "on_kw": 1}}}
    home = unit(states=STATES | {"sensor.room": state(19)}, circuits=circuits)
    aim(home, "h", 22)
    home.show("binary_sensor.dim", "on")
    assert home.run(2) == [(BOOST, "off"), (BLOCK, "on")]


def test_one_sensors_power_goes_to_the_tank_while_that_is_heated():
    def powers_kw(home):
        home.run(4)
        return home.read("h").power_kw, home.read("w").power_kw

    told, untold = unit(water=WATER | TELLS_ITS_JOB), unit()
    assert powers_kw(told) == powers_kw(untold) == (2, 0)
    told.show("sensor.job", "water")
    untold.show("sensor.water", 50.5)
    assert powers_kw(told) == powers_kw(untold) == (0, 2)
    untold.run(480, 10)
    assert powers_kw(untold) == (2, 0)


def test_a_plan_gives_rooms_and_tank_one_compressor_between_them():
    devices = {"h": HEAT_PUMP, "w": TANK | {"water_c": 45}}
    buy = np.repeat([0.01, 0.9], [2, 22])
    apart, shared = (plan(devices | {"w": devices["w"] | keys}, buy).devices for keys in ({}, {"heated_by": "h"}))
    assert [(each["h"].power_kw + each["w"].power_kw).max() for each in (apart, shared)] == pytest.approx([6, 3])


def test_a_cooling_setpoint_is_not_put_back_once_the_unit_heats():
    table = {"power": "sensor.pump", "steering": "setpoint", "control": "climate.unit"}
    states = STATES | {"climate.unit": state("cool", temperature=28, current_temperature=26, target_temp_step=1)}
    home = Obedient(played_home({"h": HEAT_PUMP | {"reversible": True}}, {"h": table}), states)
    assert (aim(home, "h", 23.4), home.read("h").cools) == ([("climate.unit", 23)], True)
    home.show("climate.unit", "heat")
    assert (home.run(2), home.command("h", None), home.home.held(), home.read("h").cools) == ([], [], [], False)
    home.run(600, 10)
    assert (aim(home, "h", 20.4), home.command("h", None)) == ([("climate.unit", 21)], [("climate.unit", 23)])


@pytest.mark.parametrize(
    ("devices", "drivers", "words"),
    [
        ({"w": TANK | {"heated_by": "pump"}}, {}, "heated_by must name a heat pump"),
        ({"w": TANK}, {"w": {"power": "sensor.pump"}}, 'Add heated_by = "h"'),
        ({"w": DEVICES["w"] | {"legionella_c": 60}}, {}, "do not reach legionella_c"),
        ({"h": HEAT_PUMP | {"mode": "cool"}}, {}, 'needs mode = "heat"'),
        ({}, {"h": PUMP | {"boost": None}}, "the other in boost"),
        ({}, {"h": PUMP | {"own_c": None}}, "both own_c and boost_k"),
        ({}, {"h": {"power": "sensor.pump"}}, "h has no SG-Ready contacts"),
    ],
)
def test_settings_that_cannot_work_are_refused(devices, drivers, words):
    with pytest.raises(ValidationError, match=words):
        played_home(DEVICES | devices, {"h": PUMP, "w": WATER} | drivers)
