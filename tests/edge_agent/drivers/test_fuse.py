"""The fuse loop only ever takes power away, and gives back what it took."""

import numpy as np
import pytest

from edge_agent.drivers.control.fuse import Fuse, Load
from edge_agent.drivers.simulated.surroundings import Day
from edge_agent.snapshot import Command
from hearth_runtime.slots import SLOT
from tests.edge_agent.drivers.test_field_faults import CAR, PUMP, is_normal, replacing
from tests.support.homes import BATTERY
from tests.support.wired_house import WiredHouse


def paused_house(folder, devices, fuse_a=25, **more):
    house = WiredHouse(folder, devices, grid={"fuse_a": fuse_a}, timing={"cycle_seconds": 300}, **more)
    house.switch("paused", True)
    return house


def with_oven(house, amps, seconds, watch=lambda: None):
    house.oven_amps = amps
    return house.run(seconds, watch)


def test_a_car_gets_back_the_residents_setting_and_no_more(tmp_path):
    house = paused_house(tmp_path, {"car": CAR})
    house.knobs["car/control"] = "10"
    house.run(10)
    with_oven(house, 16, 20)
    assert house.knobs["car/control"] == "7"
    amps = with_oven(house, 9, 90, lambda: int(house.knobs["car/control"]))
    assert (max(amps), amps[-1], house.home.steered["car"].actuator.is_released) == (10, 10, True)


@pytest.mark.parametrize("silent", ["", "grid/"])
def test_a_car_that_is_stopped_by_hand_during_a_cut_stays_stopped(tmp_path, silent):
    house = paused_house(tmp_path, {"car": CAR})
    house.run(10)
    with_oven(house, 12, 20)
    house.distort = lambda topic, text: "unavailable" if silent and topic.startswith(silent) else text
    house.run(30)
    house.knobs["car/enable"] = "OFF"
    assert set(house.run(60, lambda: house.power_kw("car"))) == {0}


def test_a_cut_never_makes_a_battery_charge_from_the_grid(tmp_path):
    def sun_then_cloud(_date):
        return Day(np.full(1440, 0.7), np.tile([0.8, 0, 0, 0], 360), np.zeros(1440))

    house = paused_house(tmp_path, {"pv": {"kind": "pv"}, "battery": BATTERY}, days=sun_then_cloud)
    house.run(10)
    assert house.power_kw("battery") > 2
    with_oven(house, 26, 60)
    under_cloud_kw = with_oven(house, 21, 100, lambda: house.power_kw("battery"))
    assert max(under_cloud_kw) <= 0
    with_oven(house, 0, 60)
    assert is_normal(house, "battery")


def test_a_car_whose_power_is_unknown_stays_cut_until_there_is_room(tmp_path):
    house = paused_house(tmp_path, {"car": CAR})
    house.run(10)
    with_oven(house, 12, 20)
    house.distort = replacing("car/power", "unavailable")
    assert max(house.run(120, lambda: house.amps[0])) < 25
    with_oven(house, 0, 60)
    assert is_normal(house, "car")


def test_an_oven_that_cycles_does_not_cycle_a_compressor(tmp_path):
    house = paused_house(tmp_path, {"pump": PUMP}, step_seconds=5)
    for _ in range(4):
        with_oven(house, 0, 60)
        with_oven(house, 22, 60)
    assert len(house.writes) == 1
    with_oven(house, 0, 240)
    assert is_normal(house, "pump")


def test_a_compressor_that_waits_to_be_stopped_is_cut_at_once(tmp_path):
    house = paused_house(tmp_path, {"pump": PUMP})
    house.run(5)
    for kw, setpoint_c in (3, 22), (0, 19):
        house.home.write("pump", Command(kw, house.now + SLOT, setpoint_c), house.now)
        house.run(10, gateway_runs=False)
    assert house.power_kw("pump") == 3
    house.oven_amps = 22
    house.run(10, gateway_runs=False)
    assert house.power_kw("pump") == 0


def test_a_load_that_runs_against_its_command_does_not_shield_the_next():
    fuse = Fuse(25)
    loads = [Load(name, [0], 0.23, (2, 2), 10, 2, wanted_kw) for name, wanted_kw in (("tank", 0), ("pump", 2))]
    assert [fuse.caps_kw([28], loads, second) for second in range(12)][-1].get("pump") == 0


def test_a_command_that_is_taken_back_before_it_shows_is_no_change_by_hand(tmp_path):
    house = paused_house(tmp_path, {"car": CAR})
    house.run(5)
    house.home.write("car", Command(0, house.now + SLOT), house.now)
    house.run(1, gateway_runs=False)
    house.home.write("car", None, house.now)
    house.run(20, gateway_runs=False)
    assert not house.home.read(house.now)["car"].access.changed_by_hand
    assert is_normal(house, "car")
    assert house.home.steered["car"].actuator.is_released
