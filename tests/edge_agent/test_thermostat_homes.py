"""Days of a whole gateway, through its real steering, beside the same house left alone."""

import numpy as np
import pytest

from edge_agent.drivers.simulated.interface import Interface, Reporting
from edge_agent.drivers.steering.base import Scale
from energy_data.prices import PriceSeries
from hearth_runtime.slots import slot_of
from tests.support.homes import RunningHome
from tests.support.messages import MINUTE, NOW
from tests.support.thermostats import COOLING, HEATING, WATER, weather_days

DAYS, LEARNING_DAYS = 7, 3
PRICES = np.tile(np.repeat([0.2, 0.6, 0.2], [56, 20, 20]), DAYS + 3)
FAHRENHEIT = Interface("setpoint", Scale("°F", step=1), 76.0, lag_seconds=60, level=Reporting(60, 0.1))


def thermostat(found_c, step_k):
    return Interface("setpoint", Scale("°C", step=step_k), found_c, lag_seconds=60, level=Reporting(60, 0.1))


def lived(folder, device, interface, outdoor_c, steers):
    folder.mkdir()
    prices = PriceSeries(slot_of(NOW), PRICES)
    home = RunningHome(folder, weather_days(outdoor_c), prices, devices={"it": device}, interfaces={"it": interface})
    truth, counted = home.house.devices["it"], []
    for minute in range(DAYS * 1440):
        if steers and minute == LEARNING_DAYS * 1440:
            before = home.gateway.savings.saved(slot_of(home.now))
        home.now += MINUTE
        (home.gateway.cycle if steers else home.devices.advance)(home.now)
        level_c = truth.readings()["temperature"]
        outside_k = max(device["min_c"] - level_c, level_c - device["max_c"], 0)
        counted.append((home.power_kw("it") * PRICES[minute // 15], outside_k, truth.inputs.setpoint_c))
    costs, outside_k, setpoints_c = np.array(counted[LEARNING_DAYS * 1440 :]).T
    said = home.gateway.savings.saved(slot_of(home.now)).saved - before.saved if steers else None
    return costs.sum() / 60, outside_k.sum() / 60, np.count_nonzero(np.diff(setpoints_c)), said


@pytest.mark.long
@pytest.mark.parametrize(
    ("device", "interface", "outdoor_c"),
    [(HEATING, thermostat(20.5, 0.5), 3), (COOLING, FAHRENHEIT, 33), (WATER, thermostat(50.0, 1), 3)],
    ids=["heating", "cooling", "tank"],
)
def test_steering_saves_what_it_says_with_no_less_comfort_and_few_writes(tmp_path, device, interface, outdoor_c):
    bill, outside_kh, writes, said = lived(tmp_path / "steered", device, interface, outdoor_c, True)
    alone_bill, alone_outside_kh, *_ = lived(tmp_path / "alone", device, interface, outdoor_c, False)
    assert bill < 0.95 * alone_bill
    assert said == pytest.approx(alone_bill - bill, rel=0.35)
    assert outside_kh <= 1.1 * alone_outside_kh + 0.5
    assert writes <= 12 * (DAYS - LEARNING_DAYS)
