"""Thermostats whose modes, units and ranges differ from the plain case."""

import math

import pytest

from edge_agent.drivers.control.journal import Hold, Journal
from tests.support.cosim import PlayedDevices, kw, played_home, state

ROOM, TANK = "climate.room", "water_heater.tank"
PUMP = {"kind": "heat_pump", "rated_kw": 2, "cop": 3, "min_c": 19, "max_c": 24}
LOW, HIGH = "target_temp_low", "target_temp_high"


class Room:
    """`keeps` turns the data of a call into what the thermostat then shows."""

    def __init__(self, mode, shown, keeps=dict, folder=None, entity=ROOM, device=PUMP):
        self.mode, self.shown, self.calls = mode, shown, []
        self._keeps, self._folder, self._entity = keeps, folder, entity
        self._settings = played_home({"it": device}, {"it": {"steering": "setpoint", "control": entity}})
        self.restart()

    def restart(self):
        self.devices, self.was_set_by_hand = PlayedDevices(self._settings, self._folder), False

    def run(self, minutes=12):
        for _ in range(minutes):
            shown = state(self.mode, current_temperature=20, **self.shown)
            for data in self.devices.minute({"sensor.grid": kw(1), self._entity: shown}):
                self.calls.append(data)
                self.shown = self.shown | self._keeps(data)
            self.was_set_by_hand |= self.devices.read("it").access.changed_by_hand

    def steer(self, setpoint_c):
        self.run(1)
        self.devices.tell("it", setpoint_c)
        self.run()

    @property
    def ends(self):
        return self.shown[LOW], self.shown[HIGH]


@pytest.mark.parametrize("mode", ["heat_cool", "auto"])
@pytest.mark.parametrize("job", ["heat", "cool"])
def test_one_setpoint_for_both_directions_is_not_steered(mode, job):
    room = Room(mode, {"temperature": 21}, device=PUMP | {"mode": job})
    room.steer(19)
    assert room.calls == []
    assert f"it: {ROOM} is set to {mode}. Set it to {job} to have it steered" in room.devices.home.warnings()


@pytest.mark.parametrize(("mode", "calls"), [("auto", []), ("eco", [{"temperature": 60}])])
def test_a_tank_on_its_own_schedule_is_not_steered(mode, calls):
    tank = Room(mode, {"temperature": 50}, entity=TANK, device={"kind": "water_heater", "rated_kw": 2, "litres": 200})
    tank.steer(60)
    assert tank.calls == calls


def test_a_thermostat_that_is_put_back_on_its_schedule_is_sent_nothing_more():
    room = Room("heat", {"temperature": 21})
    room.steer(23)
    room.mode = "auto"
    room.steer(None)
    assert (room.calls, room.devices.home.held()) == ([{"temperature": 23}], [])


def test_a_thermostat_that_is_switched_off_is_released_only_once_it_is_on_again():
    room = Room("heat", {"temperature": 21})
    room.steer(23)
    room.mode = "off"
    room.steer(None)
    assert (room.devices.home.release(0), room.devices.entities.take_calls()) == (["it"], [])
    assert room.shown == {"temperature": 23}
    room.mode = "heat"
    room.run()
    assert (room.shown, room.devices.home.held()) == ({"temperature": 21}, [])


def in_whole_celsius(rounded):
    return lambda data: {"temperature": round(rounded((data["temperature"] - 32) / 1.8) * 1.8 + 32)}


@pytest.mark.parametrize(("rounded", "sent", "shown"), [(round, 69, 70), (math.floor, 71, 70)])
def test_a_celsius_unit_that_rounds_a_fahrenheit_setpoint_is_not_set_by_hand(rounded, sent, shown):
    room = Room("heat", {"temperature": 68, "temperature_unit": "°F"}, in_whole_celsius(rounded))
    room.steer((sent - 32) / 1.8)
    assert (room.calls, room.shown["temperature"]) == ([{"temperature": sent}], shown)
    room.steer(None)
    assert (room.shown["temperature"], room.was_set_by_hand, room.devices.home.held()) == (68, False, [])


def test_a_release_that_is_one_degree_fahrenheit_off_is_not_confirmed():
    room = Room("heat", {"temperature": 68, "temperature_unit": "°F"}, lambda _: {"temperature": 69})
    room.steer(20.5)
    room.steer(None)
    assert room.devices.home.held() == ["it"]


def keeping_apart(gap_k, job="heat"):
    if job == "heat":
        return lambda data: data | {HIGH: max(data[HIGH], round(data[LOW] + gap_k, 1))}
    return lambda data: data | {LOW: min(data[LOW], round(data[HIGH] - gap_k, 1))}


@pytest.mark.parametrize(
    ("job", "gap_k", "setpoint_c", "steered"),
    [
        ("heat", 1.67, 23.5, (22, 24)),
        ("heat", 2.8, 23.5, (22, 24.8)),
        ("cool", 1.67, 20, (20, 22)),
        ("cool", 2.8, 20, (19.2, 22)),
    ],
)
def test_both_ends_of_a_range_are_restored(job, gap_k, setpoint_c, steered):
    room = Room("heat_cool", {LOW: 20, HIGH: 24}, keeping_apart(gap_k, job), device=PUMP | {"mode": job})
    room.steer(setpoint_c)
    assert (room.ends, len(room.calls)) == (steered, 1)
    room.steer(None)
    assert (room.ends, room.was_set_by_hand, room.devices.home.held()) == ((20, 24), False, [])


def test_a_range_that_is_already_narrow_is_not_widened_at_the_cost_of_comfort():
    room = Room("heat_cool", {LOW: 21, HIGH: 22})
    room.steer(23)
    assert room.calls == []
    [steered] = room.devices.home.steered.values()
    assert steered.actuator.setpoints(0).high_c == 21


def test_the_other_end_stays_where_the_resident_has_put_it():
    room = Room("heat_cool", {LOW: 20, HIGH: 24})
    room.steer(22)
    room.shown[HIGH] = 25
    room.run()
    assert (room.ends, room.was_set_by_hand) == ((20, 25), True)


def test_the_mode_says_whether_the_setpoint_or_the_range_rules():
    room = Room("heat_cool", {"temperature": 22, LOW: 20, HIGH: 25})
    room.steer(21)
    room.steer(None)
    room.mode = "heat"
    room.steer(23)
    assert room.calls == [{LOW: 21, HIGH: 25}, {LOW: 20, HIGH: 25}, {"temperature": 23}]


@pytest.mark.parametrize(("mode", "found"), [("heat", {"temperature": 20}), ("heat_cool", {LOW: 20, HIGH: 25})])
def test_after_a_crash_a_thermostat_is_released_without_a_reading(tmp_path, mode, found):
    room = Room(mode, found, folder=tmp_path)
    room.steer(22)
    assert room.shown != found
    room.mode = "unavailable"
    room.restart()
    room.steer(None)
    assert room.shown == found


def test_a_device_that_the_settings_dropped_while_it_was_held_is_named(tmp_path):
    Journal(tmp_path).note("climate.sold", Hold(normal=(20.0,), last=(22.0,)))
    (home := Room("heat", {"temperature": 20}, folder=tmp_path).devices.home).start(with_loop=False)
    assert "climate.sold: it is no longer steered, and was not released. Its normal setting is 20.0" in home.warnings()


def test_a_journal_that_has_one_end_of_a_range_is_still_undone(tmp_path):
    Journal(tmp_path).note(ROOM, Hold(normal=(20.0,), last=(22.0,)))
    room = Room("heat_cool", {LOW: 22, HIGH: 25}, folder=tmp_path)
    room.steer(None)
    assert (room.ends, room.devices.home.held()) == ((20, 25), [])
