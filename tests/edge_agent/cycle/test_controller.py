import math

import pytest

from edge_agent.cycle.controller import follow_plan
from edge_agent.snapshot import DeviceState, Measurement, Snapshot
from tests.support.homes import home_settings
from tests.support.plans import HEAT_PUMP, START, plan

HEATING = HEAT_PUMP | {"min_c": 17, "max_c": 25, "air_c": 19, "wall_c": 17}, "min_c", 8
COOLING = HEAT_PUMP | {"mode": "cool", "min_c": 17, "max_c": 25, "air_c": 23, "wall_c": 25}, "max_c", 34


def steered(unit, comfort_from, most_kw=math.inf, ahead_k=0.0):
    """The power, with cheap power now, and a band that narrows to 21 °C at `comfort_from`."""
    pump, edge, outdoor_c = unit
    devices = {"h": pump | {"comfort": [{"start": comfort_from, "end": "22:00", edge: 21}]}}
    made, home = plan(devices, [0.01] + [0.3] * 23, outdoor_c=outdoor_c), home_settings(devices=devices)
    assert made.devices["h"].power_kw[0] == pytest.approx(3)
    state = DeviceState(Measurement(3, temperature_c=pump["air_c"] + home.devices["h"].sign * ahead_k))
    return follow_plan(home, made, Snapshot(START, Measurement(4), {"h": state}), (-math.inf, most_kw)).wishes_kw["h"]


@pytest.mark.parametrize("unit", [HEATING, COOLING])
def test_a_heat_pump_gives_way_to_a_schedule_only_if_it_can_catch_up_before_the_comfort_period(unit):
    assert steered(unit, "00:30", most_kw=0) == steered(unit, "00:30")
    assert steered(unit, "03:45", most_kw=0) == 0


@pytest.mark.parametrize("unit", [HEATING, COOLING])
def test_being_ahead_of_a_plan_that_misses_the_comfort_period_slows_no_heat_pump(unit):
    assert steered(unit, "00:15", ahead_k=0.3) == pytest.approx(3)
