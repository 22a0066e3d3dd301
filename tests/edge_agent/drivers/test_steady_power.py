"""Powers that repeat their value, and so grow old in Home Assistant."""

import pytest

from edge_agent.cli.cosim.lines import GivenEntities
from tests.support.cosim import PlayedDevices, kw, played_home, state
from tests.support.homes import BATTERY

DRIVERS = {"battery": {"power": "sensor.battery", "soc": "sensor.soc"}, "roof": {"power": "sensor.roof"}}


class AgeingEntities(GivenEntities):
    """As over the REST API, a state is as old as its last change."""

    def __init__(self):
        super().__init__()
        self._changes = {}

    def take_states(self, line):
        super().take_states(line)
        self._now = line.time
        for entity, given in line.states.items():
            if self._changes.get(entity, (None,))[0] != given.state:
                self._changes[entity] = given.state, line.time

    def _latest(self, entity):
        return super()._latest(entity)[0], (self._now - self._changes[entity][1]).total_seconds()


class Home(PlayedDevices):
    def __init__(self, **meter):
        devices = {"battery": BATTERY, "roof": {"kind": "pv", "peak_kw": 5}}
        drivers = DRIVERS | {"grid": {"power": "sensor.grid"} | meter}
        super().__init__(played_home(devices, drivers), entities=AgeingEntities())
        self._soc = 50

    def run(self, minutes, grid_kw, battery_kw=0, roof_kw=0, soc_step=0.01):
        """Gives the meter's reading."""
        for _ in range(minutes):
            self._soc += soc_step
            powers = {"sensor.grid": kw(grid_kw), "sensor.battery": kw(battery_kw), "sensor.roof": kw(roof_kw)}
            self.minute(powers | {"sensor.soc": state(self._soc)})
        return self.read("grid").power_kw


def test_a_meter_that_a_battery_holds_at_zero_stays_alive_through_the_night():
    home = Home()
    for battery_kw, roof_kw in (-0.3, 0), (-2.5, 0), (-0.2, 0), (2, 3):
        assert home.run(180, 0, battery_kw, roof_kw) == 0
    assert home.home.warnings() == []


@pytest.mark.parametrize("frozen_kw", [0, 0.4])
def test_a_meter_that_does_not_follow_the_battery_is_frozen_until_it_moves(frozen_kw):
    home = Home()
    assert home.run(5, frozen_kw) == frozen_kw
    assert home.run(5, frozen_kw, battery_kw=4) is None
    assert "grid: sensor.grid seems frozen" in home.home.warnings()[0]
    assert home.run(5, frozen_kw) is None
    assert home.run(1, 0.5) == 0.5


def test_a_device_that_reports_its_step_after_the_meter_does_not_contradict_it():
    home = Home()
    home.run(5, 0.4)
    home.run(1, 4.4)
    assert home.run(20, 4.4, battery_kw=4) == 4.4


@pytest.mark.parametrize(
    ("grid_kw", "meter", "minutes"), [(0.4, {}, 30), (0.4, {"stale_seconds": 300}, 5), (0, {}, 960)]
)
def test_a_meter_that_nothing_contradicts_is_believed_only_so_long(grid_kw, meter, minutes):
    home = Home(**meter)
    assert home.run(minutes, grid_kw) == grid_kw
    assert home.run(3, grid_kw) is None


@pytest.mark.parametrize(("soc_step", "read_kw"), [(0.5, 4), (0, None)])
def test_a_steady_battery_is_alive_while_its_charge_moves(soc_step, read_kw):
    home = Home()
    home.run(20, 4.4, battery_kw=4, soc_step=soc_step)
    assert home.read("battery").power_kw == read_kw


def test_an_inverter_may_stay_at_its_limit_for_hours_but_not_all_day():
    home = Home()
    home.run(240, -4, roof_kw=5)
    assert home.read("roof").power_kw == -5
    home.run(125, -4, roof_kw=5)
    assert home.read("roof").power_kw is None
