"""Simulated devices behind the real steering: the contract with each, and limits under lags, rounding and faults."""

import random
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from edge_agent.cycle.controller import follow_plan
from edge_agent.drivers.simulated.catalogue import drawn_interface
from edge_agent.drivers.simulated.electronics import Malfunction
from edge_agent.drivers.simulated.interface import Interface, Reporting
from edge_agent.drivers.simulated.surroundings import Day
from edge_agent.drivers.steering.base import Scale
from edge_agent.snapshot import Command
from energy_data.prices import PriceSeries
from fleet_sim.populations.cold_room import SimulatedColdRoom
from fleet_sim.simulation.scenario import load_world
from hearth_runtime.slots import SLOT, slot_of
from tests.edge_agent.drivers.test_field_faults import CAR, PUMP, TANK
from tests.programs.dispatch.flexibility.test_in_a_home import COLD_ROOM
from tests.support.homes import BATTERY, RunningHome, home_settings
from tests.support.messages import MINUTE, NOW
from tests.support.system import ROOT

CHP = {
    "kind": "chp",
    "rated_kw": 1.5,
    "heat_kw": 5,
    "fuel_kw": 7,
    "fuel_price": 0.1,
    "store_kwh": 18,
    "heat_demand_kw": 2,
}
DISHWASHER = {"kind": "appliance", "profile_kw": [2, 2], "earliest_start": "20:00", "latest_end": "07:00"}
# Each with the commands to try, as a power and a setpoint.
CASES = {
    "battery": (BATTERY | {"soc": 0.5}, [(3, None), (-2, None), (0, None)]),
    "pv": ({"kind": "pv", "curtailable": True}, [(-1, None), (0, None)]),
    "car": (CAR, [(6.9, None), (0, None)]),
    "on/off car": (CAR | {"min_charge_kw": 11.04}, [(0, None), (11.04, None)]),
    "heat pump": (PUMP, [(3, 22), (0, 15)]),
    "on/off heat pump": (PUMP | {"modulating": False}, [(3, 22), (0, 15)]),
    "tank": (TANK, [(2, 65), (0, 45)]),
    "modulating tank": (TANK | {"modulating": True}, [(1, None), (0, None)]),
    "chp": (CHP, [(-1.5, None), (0, None)]),
    "appliance": (DISHWASHER, [(0, None), (2, None)]),
    "black box": (COLD_ROOM | {"min_on_minutes": 0, "min_off_minutes": 0}, [(1.2, None), (0, None)]),
}
WATTS = Interface("power", Scale("W", -4000, 4000, 10), 0.0, 0.001, has_enable=True, lag_seconds=8)
COARSE = replace(WATTS, power=Reporting(30, 0.01), level=Reporting(120, 0.01))


def sunny(_date):
    return Day(np.ones(1440), np.ones(1440), np.zeros(1440))


@pytest.mark.parametrize("case", CASES)
def test_every_drawn_interface_gets_the_commanded_power_and_is_left_as_it_was_found(tmp_path, case):
    device, commands = CASES[case]
    settings = home_settings(devices={"it": device})
    for seed in range(12):
        interface = drawn_interface(settings.devices["it"], settings.grid, random.Random(seed))
        hardware = {"it": SimulatedColdRoom} if case == "black box" else None
        home = RunningHome(tmp_path, sunny, hardware=hardware, interfaces={"it": interface}, devices={"it": device})
        found, now = dict(home.house.electronics["it"].knobs), NOW
        for power_kw, setpoint_c in commands:
            home.devices.write("it", Command(power_kw, now + SLOT, setpoint_c), now)
            read_kw = home.devices.read(now + 3 * MINUTE)["it"].power_kw
            assert (home.power_kw("it"), read_kw) == pytest.approx((power_kw, power_kw), abs=0.1), interface
            now += 11 * MINUTE
        home.devices.write("it", None, now)
        home.devices.advance(now + 3 * MINUTE)
        assert (home.house.electronics["it"].knobs, home.devices.drivers.held()) == (found, []), interface
        home.store.close()


def test_the_demo_mixes_every_way_to_steer_with_lags_rounding_and_slow_sensors():
    world = load_world(ROOT / "fleet_sim" / "demo.toml", None, 1)
    steered = [each for home in world.dwellings for each in world.interfaces(home).values() if each.steering]
    assert {each.steering for each in steered} == {"power", "relay", "setpoint"}
    assert {each.scale.unit for each in steered} >= {"W", "kW", "A", "%", "°C", "°F"}
    assert {each.wired_to for each in steered} >= {"mains", "block", "request"}
    assert {each.invert for each in steered} == {each.has_enable for each in steered} == {True, False}
    assert min(each.lag_seconds for each in steered) >= 1
    assert max(each.level.seconds for each in steered) == 300


@pytest.mark.parametrize("malfunction", [None, *Malfunction])
@pytest.mark.parametrize(("soc", "is_cheap"), [(0.783, True), (0.217, False)])
def test_a_battery_with_coarse_and_late_readings_keeps_its_range_whatever_goes_wrong(
    tmp_path, malfunction, soc, is_cheap
):
    def heavy_load(_date):
        return Day(np.full(1440, 5.0), np.zeros(1440))

    prices = PriceSeries(slot_of(NOW), np.array(([0.05, 0.1] if is_cheap else [2, 1]) + [0.4] * 200))
    battery = BATTERY | {"soc": soc, "max_soc": 0.9}
    interface = replace(COARSE, has_enable=False)
    home = RunningHome(tmp_path, heavy_load, prices, interfaces={"battery": interface}, devices={"battery": battery})
    home.run(5)
    assert abs(home.power_kw("battery")) == pytest.approx(4, abs=0.1)
    home.house.break_device("battery", malfunction)
    home.run(25)
    assert not home.broke_limit
    if malfunction is None:
        assert home.house.devices["battery"].soc == pytest.approx(0.9 if is_cheap else 0.1, abs=0.01)


def test_a_charge_that_stays_put_while_the_battery_runs_is_found_out(tmp_path):
    home = RunningHome(tmp_path, interfaces={"battery": COARSE})
    home.run(2)
    home.house.break_device("battery", Malfunction.STUCK_LEVEL)
    home.run(30)
    assert home.command_kw is None
    assert "though the battery has charged or discharged" in " ".join(home.devices.drivers.warnings())


def test_a_deadband_keeps_no_setting_that_passes_the_import_limit(tmp_path):
    def creeping(_date):
        return Day(np.where(np.arange(1440) >= 125, 1.12, 1.0), np.zeros(1440))

    home = RunningHome(tmp_path, creeping, interfaces={"battery": WATTS}, grid={"import_limit_kw": 4})
    home.run(10)
    assert (home.broke_limit, home.power_kw("grid") > 3.9) == (False, True)


@pytest.mark.parametrize(("lag_seconds", "is_broken"), [(8, False), (40, True)])
def test_an_overload_counts_once_it_outlasts_a_device_that_answers_in_time(tmp_path, lag_seconds, is_broken):
    def oven(_date):
        return Day(np.where(np.arange(1440) >= 125, 3.0, 1.0), np.zeros(1440))

    interface = replace(WATTS, lag_seconds=lag_seconds, answer_seconds=45)
    home = RunningHome(tmp_path, oven, interfaces={"battery": interface}, grid={"import_limit_kw": 4})
    home.run(10)
    assert home.broke_limit == is_broken


def test_what_a_thermostat_still_draws_is_not_handed_to_the_battery(tmp_path):
    thermostat = Interface("setpoint", Scale("°C", step=0.5), 22.0, lag_seconds=600, answer_seconds=900)
    home = RunningHome(
        tmp_path, prices=PriceSeries(slot_of(NOW), np.array([0.1] * 2 + [0.4] * 200)), grid={"import_limit_kw": 5},
        interfaces={"pump": thermostat}, devices={"battery": BATTERY, "pump": PUMP | {"air_c": 21.5, "max_c": 21.6}},
    )  # fmt: skip
    home.house.devices["pump"].inputs = home.house.electronics["pump"].inputs()
    home.run(8)
    assert (home.command("pump").setpoint_c < 21.5, home.power_kw("pump") > 1) == (True, True)
    assert (home.broke_limit, home.power_kw("battery") > 0.5) == (False, True)

    under_a_schedule = follow_plan(home.settings, home.gateway.decider.plan, home.gateway.snapshot, (-np.inf, 3))
    assert 1 + home.power_kw("pump") + under_a_schedule.wishes_kw["battery"] == pytest.approx(3, abs=0.05)


def test_the_fuse_holds_back_a_simulated_car_on_its_own_phase(tmp_path):
    car = CAR | {"charge_kw": 7.36, "min_charge_kw": 1.38, "needed_kwh": 60}
    charger = Interface("power", Scale("A", 6, 32, 1), 32.0, 0.23, has_enable=True, phases=(2,), lag_seconds=3)
    home = RunningHome(tmp_path, interfaces={"car": charger}, devices={"car": car}, grid={"fuse_a": 25})
    home.run(10)
    assert (home.broke_limit, home.power_kw("car")) == (False, pytest.approx(22 * 0.23))


def test_an_appliance_that_was_told_to_start_is_not_cut_before_its_power_shows(tmp_path):
    prices = PriceSeries(slot_of(NOW), np.array([0.4, 0.1, 0.1] + [0.4] * 200))
    plug = Interface("relay", lag_seconds=1, power=Reporting(30))
    home = RunningHome(tmp_path, prices=prices, interfaces={"it": plug}, devices={"it": DISHWASHER})
    home.run(16)
    assert home.command("it").power_kw == 2
    prices.per_kwh[1:3] = 0.9
    home.gateway.decider.plan_again()
    home.gateway.cycle(NOW + SLOT + timedelta(seconds=5))
    home.run(2)
    assert (home.broke_limit, home.power_kw("it")) == (False, pytest.approx(2))


def test_a_charger_that_its_owner_has_turned_down_is_planned_at_that_power(tmp_path):
    cheap_at_the_end = PriceSeries(slot_of(NOW), np.array([0.4] * 4 + [0.1] * 200))
    car = CAR | {"needed_kwh": 9, "departure": "04:00"}
    charger = Interface("power", Scale("A", 6, 16, 1), 8.0, 0.69, has_enable=True, phases=(1, 2, 3))
    home = RunningHome(tmp_path, prices=cheap_at_the_end, interfaces={"car": charger}, devices={"car": car})
    home.run(122)
    assert (home.broke_limit, max(home.grid_kw)) == (False, pytest.approx(1 + 8 * 0.69))


@pytest.mark.parametrize("has_enable", [False, True])
@pytest.mark.parametrize("report_seconds", [15, 30, 60])
def test_a_battery_that_reports_slower_than_the_cycle_does_not_swing(tmp_path, report_seconds, has_enable):
    def kettle(_date):
        return Day(np.where(np.arange(1440) % 7 < 2, 2.5, 0.5), np.zeros(1440))

    dear = PriceSeries(slot_of(NOW), np.array([0.5] * 8 + [0.1] * 200))
    interface = replace(WATTS, has_enable=has_enable, lag_seconds=3, power=Reporting(report_seconds, 0.01))
    tables = {"devices": {"battery": BATTERY | {"soc": 0.8}}, "timing": {"cycle_seconds": 10}}
    home = RunningHome(tmp_path, kettle, dear, interfaces={"battery": interface}, **tables)
    exchanged_kwh = []
    home.house.observer = lambda step, powers_kw, _: exchanged_kwh.append(abs(powers_kw["grid"]) * step.seconds / 3600)
    for second in range(0, 1800, 10):
        home.gateway.cycle(NOW + timedelta(seconds=second))
    # Nine steps of 2 kW, each met 3 s late, make 0.015 kWh.
    assert sum(exchanged_kwh) < 0.03


def test_a_load_that_has_stopped_unreported_leaves_no_room_that_is_not_there(tmp_path):
    relay = Interface("relay", lag_seconds=1, power=Reporting(60))
    tables = {"devices": {"battery": BATTERY, "tank": TANK | {"water_c": 40}}, "grid": {"import_limit_kw": 4}}
    home = RunningHome(tmp_path, interfaces={"tank": relay, "battery": WATTS}, **tables)
    home.run(3)
    assert home.power_kw("tank") == 2
    home.devices.write("tank", Command(0, home.now + SLOT), home.now)
    read = home.devices.read(home.now + timedelta(seconds=5))
    assert read["grid"].power_kw - read["tank"].power_kw - read["battery"].power_kw == pytest.approx(1, abs=0.05)


def test_an_appliance_that_starts_while_a_stop_waits_to_be_sent_is_not_cut(tmp_path):
    home = RunningHome(tmp_path, interfaces={"it": Interface("relay", lag_seconds=1)}, devices={"it": DISHWASHER})
    for second, power_kw in (0, 0), (120, 2), (121, 0):
        now = NOW + timedelta(seconds=second)
        home.devices.write("it", Command(power_kw, now + SLOT), now)
    home.devices.advance(NOW + 5 * MINUTE)
    assert (home.broke_limit, home.power_kw("it")) == (False, pytest.approx(2))


def test_an_appliance_stays_held_between_two_commands_but_not_once_the_gateway_has_gone(tmp_path):
    """A command ends with the signal behind it, and the next one comes only once the new plan is made."""
    home = RunningHome(tmp_path, interfaces={"it": Interface("relay", lag_seconds=1)}, devices={"it": DISHWASHER})
    home.devices.write("it", Command(0, NOW + 2 * MINUTE), NOW)
    home.devices.advance(later := NOW + 2 * MINUTE + timedelta(seconds=20))
    home.devices.write("it", Command(0, NOW + 5 * MINUTE), later)
    home.devices.advance(NOW + 5 * MINUTE)
    assert (home.broke_limit, home.power_kw("it")) == (False, 0)
    home.devices.advance(NOW + 7 * MINUTE)
    assert home.power_kw("it") == pytest.approx(2)


@pytest.mark.parametrize(("tolerated_kw", "kw"), [((-0.79, -0.59), -0.6), ((-0.59, -0.39), -0.5), (None, -0.5)])
def test_a_battery_is_rounded_to_the_side_that_keeps_the_guards_limit(tmp_path, tolerated_kw, kw):
    number = Interface("power", Scale("kW", -5, 5, 0.1), 0.0, 1.0, has_enable=True)
    home = RunningHome(tmp_path, interfaces={"it": number}, devices={"it": BATTERY | {"soc": 0.5}})
    home.devices.write("it", Command(-0.59, NOW + SLOT, tolerated_kw=tolerated_kw), NOW)
    home.devices.advance(NOW + MINUTE)
    assert home.power_kw("it") == pytest.approx(kw)


def _battery_and_late_reporting_car(folder, invert_wrongly=False):
    charger = Interface("power", Scale("A", 6, 16, 1), 16.0, 0.69, True, phases=(1, 2, 3), power=Reporting(60))
    devices = {"battery": BATTERY | {"soc": 0.5, "charge_kw": 5, "discharge_kw": 5}, "car": CAR | {"needed_kwh": 60}}
    home = RunningHome(folder, interfaces={"battery": WATTS, "car": charger}, devices=devices)
    if invert_wrongly:
        home.house.electronics["battery"]._sign = -1
    return home


def _alternate(home, powers_kw):
    """Each device goes to its power and back to zero, three times. The sensors are read all the while."""
    for second in range(0, 1080, 10):
        now = NOW + timedelta(seconds=second)
        for name, power_kw in powers_kw.items() if second % 180 == 10 else ():
            home.devices.write(name, Command(0 if second % 360 > 180 else power_kw, now + SLOT), now)
        home.devices.read(now)
    return " ".join(home.devices.drivers.warnings())


def test_a_battery_that_answers_a_load_by_itself_is_not_taken_for_a_reversed_sensor(tmp_path):
    home = _battery_and_late_reporting_car(tmp_path)
    home.house.break_device("battery", Malfunction.DISOBEDIENT)
    assert "invert" not in _alternate(home, {"battery": 0, "car": 8.3})


def test_a_battery_that_moves_against_the_meter_when_told_to_has_a_reversed_sensor(tmp_path):
    home = _battery_and_late_reporting_car(tmp_path, invert_wrongly=True)
    assert "[drivers.battery]. Until then nothing is steered" in _alternate(home, {"battery": 3, "car": 0})
