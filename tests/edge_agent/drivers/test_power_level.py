"""The edges of steering by a number."""

from dataclasses import dataclass

import pytest
from pydantic import TypeAdapter

from edge_agent.devices import Device
from edge_agent.devices.ev import Ev
from edge_agent.drivers.steering.base import EnableSwitch, Scale
from edge_agent.drivers.steering.power_level import PowerLevel
from edge_agent.snapshot import Command
from tests.support.homes import BATTERY
from tests.support.messages import NOW
from tests.support.plans import CAR, PV, TANK

WATTS, PERCENT, AMPS = Scale("W", -5000, 5000, 10), Scale("%", step=1), Scale("A", 0, 32, 0.5)


@dataclass
class NotingKnob:
    written: list
    its_scale: Scale | None = None

    def set(self, value):
        self.written.append(value)

    def scale(self):
        return self.its_scale


def level(device, scale, gate=None, invert=False):
    device = TypeAdapter(Device).validate_python(device)
    return PowerLevel(NotingKnob([], scale), gate, device, lambda: 0.23, invert)


def number(steering, power_kw, shown=0.0, found=0.0):
    return steering.setting(Command(power_kw, NOW), (shown,), (found,))[0]


@pytest.mark.parametrize(
    ("power_kw", "invert", "watts"),
    [
        (-3, False, -3000),
        (3, False, 3000),
        (-3, True, 3000),
        (3, True, -3000),
        (-7, False, -5000),
        (-1.238, False, -1230),
    ],
)
def test_a_battery_is_told_both_directions_and_never_more_than_was_asked(power_kw, invert, watts):
    assert number(level(BATTERY, WATTS, invert=invert), power_kw) == watts


@pytest.mark.parametrize(
    ("shown", "power_kw", "watts"),
    [(-2000, -2.1, -2000), (60, -0.06, -60), (-60, 0.06, 60), (-60, 0, 0), (0, -0.06, -60)],
)
def test_the_deadband_holds_only_within_one_direction(shown, power_kw, watts):
    assert number(level(BATTERY, WATTS), power_kw, shown) == watts


def test_the_deadband_keeps_no_current_that_is_too_low_for_a_car_or_above_the_one_found():
    car = level(CAR, AMPS)
    assert (number(car, 1.38, shown=5.5, found=16), number(car, 7, shown=10.5, found=10)) == (6, 10)


def test_a_charger_of_11_kw_gets_its_16_amperes_only_at_full_power():
    car = PowerLevel(NotingKnob([], Scale("A", 0, 32, 1)), None, Ev(**CAR | {"charge_kw": 11}), lambda: 0.69)
    assert [number(car, power_kw, found=32) for power_kw in (11, 10.99)] == [16, 15]


def test_a_batterys_percent_is_of_its_power_in_that_direction():
    battery = level(BATTERY | {"charge_kw": 2, "discharge_kw": 5}, PERCENT)
    assert [number(battery, power_kw) for power_kw in (1, -1, -5, -6)] == [50, -20, -100, -100]
    assert level(BATTERY | {"charge_kw": 0}, PERCENT).objection((0.0,), False) == ""


@pytest.mark.parametrize(("low", "high", "sign"), [(0, 5000, "negative"), (-5000, 0, "positive")])
def test_a_battery_whose_number_has_one_sign_is_not_steered(low, high, sign):
    assert f"no {sign} value" in level(BATTERY, Scale("W", low, high)).objection((0.0,), False)


@pytest.mark.parametrize(
    ("device", "scale", "power_kw", "found", "sent"),
    [
        (CAR, AMPS, 4.6, 10, 10),
        (CAR, WATTS, 4.6, 3000, 3000),
        (CAR, AMPS, 4.6, 0, 20),
        (PV, PERCENT, -4.5, 70, 70),
        (TANK, WATTS, 3, 500, 3000),
    ],
)
def test_a_limit_that_was_found_is_never_raised_but_a_setpoint_is(device, scale, power_kw, found, sent):
    assert number(level(device, scale), power_kw, found, found) == sent


def test_a_pv_limit_that_was_not_in_force_is_no_ceiling():
    pv = level(PV, PERCENT, EnableSwitch(NotingKnob([])))
    settings = [pv.setting(Command(-5.5, NOW), (30.0, is_on), (30.0, is_on)) for is_on in (False, True)]
    assert settings == [(100, True), (30, True)]


def test_pv_whose_limit_stops_above_zero_is_capped_as_far_as_it_goes():
    pv = level(PV, Scale("%", 2, 100, 1))
    assert (pv.objection((100.0,), False), number(pv, 0, 100, 100)) == ("", 2)


@pytest.mark.parametrize("present", [None, (6.0, "other")])
def test_the_gate_goes_on_after_the_number_and_off_before_it(present):
    written = []
    car = level(CAR, AMPS, EnableSwitch(NotingKnob(written), "now", "off"))
    car.knobs[0].written = written
    for setting in (10.0, "now"), (16.0, "pv"):
        car.send(setting, present, (16.0, "pv"))
    assert written == [10, "now", "pv", 16]
