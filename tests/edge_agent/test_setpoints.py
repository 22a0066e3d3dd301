from dataclasses import replace
from datetime import timedelta
from functools import cache
from unittest import mock
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge_agent.cycle.setpoints import next_setpoint_c
from edge_agent.drivers.simulated.interface import Interface
from edge_agent.drivers.steering import WAYS
from edge_agent.drivers.steering.base import Scale
from edge_agent.planning.horizon import Horizon
from edge_agent.planning.plan import GridBounds
from edge_agent.planning.planner import HomePlanner
from edge_agent.planning.reasons import PlannedSlot
from energy_data.prices import PriceSeries
from hearth_runtime.slots import slot_of, slot_starts
from tests.support.homes import BATTERY, RunningHome, home_settings
from tests.support.messages import NOW
from tests.support.thermostats import COOLING, HEATING, WATER, Bench, outdoor_c, weather_days

UNITS = {"heating": (HEATING, 20.5, 3), "cooling": (COOLING, 24.5, 33), "tank": (WATER, 50, 3)}
# Plans begin at 02:00, so slot 56 is 16:00.
FLAT, PEAK = np.full(192, 0.3), np.tile(np.repeat([0.2, 0.6, 0.2], [56, 20, 20]), 2)


@cache
def learned(unit):
    return Bench(*UNITS[unit]).run(4)


def planner(unit, prices, error=0.1, writes_left=12, normal_c=None, **settings):
    bench = learned(unit)
    edges, state = slot_starts(slot_of(bench.now), 193) * 1.0, bench.state
    dial = state.measured.access.setpoints
    dial = replace(dial, present_c=normal_c or dial.normal_c, normal_c=normal_c or dial.normal_c)
    access = replace(state.measured.access, writes_left=writes_left, setpoints=dial)
    state = replace(state, measured=replace(state.measured, access=access))
    response = replace(bench.learner.response(state, edges, True), error=error)
    horizon = Horizon(
        edges, ZoneInfo("UTC"), prices, 0 * prices, np.ones(192), outdoor_c=outdoor_c(edges[:-1], UNITS[unit][2]),
        thermostats={"it": response},
    ).hourly_after_a_day()  # fmt: skip
    return HomePlanner(horizon, home_settings(devices={"it": UNITS[unit][0] | settings}).devices, {"it": state})


def raised_k(plan):
    planned = plan.devices["it"].setpoints
    return planned.sign * (planned.setpoint_c - planned.normal_c)


@pytest.mark.parametrize("unit", UNITS)
def test_a_flat_price_moves_no_setpoint(unit):
    plan = planner(unit, FLAT).plan()
    assert (raised_k(plan).any(), plan.devices["it"].setpoints.gain) == (False, 0)


@pytest.mark.parametrize("unit", UNITS)
def test_heat_is_stored_before_a_peak_in_few_steps_and_never_below_the_residents_own_setting(unit):
    plan = planner(unit, PEAK).plan()
    away_k, planned = raised_k(plan), plan.devices["it"]
    assert (away_k[48:56].max() >= 1.5, away_k[:4].any(), away_k[60:].any(), away_k.min()) == (True, False, False, 0)
    assert (np.count_nonzero(np.diff(away_k)) <= 5, planned.setpoints.gain > 0.2) == (True, True)
    assert planned.power_kw[56:76].sum() < planner(unit, FLAT).plan().devices["it"].power_kw[56:76].sum() - 2
    reason = learned(unit).settings.reason("it", PlannedSlot(plan, int(away_k.argmax())))
    assert reason.endswith("°C: the price triples at 16:00")


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("doubt", [{"error": None}, {"writes_left": 1}, {"error": 5}], ids=str)
def test_no_price_moves_a_setpoint_that_is_unlearned_out_of_writes_or_in_doubt(unit, doubt):
    assert not raised_k(planner(unit, PEAK, **doubt).plan()).any()


def test_a_small_gain_does_not_outweigh_the_models_error():
    prices = 0.3 + (PEAK - 0.2) / 3
    assert [raised_k(planner("heating", prices, error).plan()).any() for error in (0.02, 0.5)] == [True, False]


def test_a_setpoint_is_set_back_only_as_far_as_its_swing_stays_in_the_band():
    droop_k = learned("heating").learner.fit.traits.droop_k
    lowest_c = planner("heating", FLAT, normal_c=23).plan().devices["it"].setpoints.setpoint_c.min()
    assert 19.95 <= lowest_c - droop_k < 20.5


@pytest.mark.parametrize("error", [0.1, None])
def test_a_comfort_period_is_reached_on_time(error):
    plan = planner("heating", FLAT, error, comfort=[{"start": "08:00", "end": "20:00", "min_c": 22}]).plan()
    air_c, away_k = plan.devices["it"].level, raised_k(plan)
    assert (air_c[24:72].min() > 21.95, away_k[:8].any(), away_k[74:].any()) == (True, False, False)


def test_a_fleets_limit_moves_a_setpoint_that_no_price_would():
    bounds = GridBounds(np.append(3.9, np.full(95, -np.inf)), np.full(96, np.inf))
    planned = planner("heating", FLAT).plan(bounds).devices["it"].setpoints
    assert (planned.setpoint_c[0], planned.is_forced) == (planned.ceiling_c[0], True)


@pytest.mark.parametrize(
    ("air_c", "power_kw", "present_c", "second", "given_c"),
    [
        pytest.param(21.4, 3, 21.5, 0, 22.5, id="within reach"),
        pytest.param(19.9, 0, 20.5, 0, 21, id="a small step"),
        pytest.param(20.5, 0, 20.5, 0, 21.5, id="a larger step"),
        pytest.param(20.5, 3, 21, 0, 21, id="perhaps still rising"),
        pytest.param(20.5, 3, 21, 700, 21.5, id="a unit that never stops"),
        pytest.param(20.3, 3, 22, 0, 21.5, id="fallen behind"),
        pytest.param(17, 3, 20.5, 0, 20.5, id="never below the resident's own"),
    ],
)
def test_a_setpoint_is_raised_no_further_than_starts_no_backup_heater(air_c, power_kw, present_c, second, given_c):
    planned = replace(planner("heating", FLAT).plan().devices["it"].setpoints, safe_gap_k=1.3, floor_c=np.array([17.0]))
    measured = learned("heating").state.measured
    access = replace(measured.access, setpoints=replace(measured.access.setpoints, present_c=present_c))
    measured = replace(measured, temperature_c=air_c, power_kw=power_kw, access=access)
    assert next_setpoint_c(planned, 22.5, measured, second) == given_c


def test_pre_heating_for_a_comfort_period_names_its_temperature_and_time():
    comfort = [{"start": "08:00", "end": "20:00", "min_c": 22}]
    plan, pump = (
        planner("heating", FLAT, comfort=comfort).plan(),
        home_settings(devices={"it": HEATING | {"comfort": comfort}}).devices["it"],
    )
    assert {pump.reason("it", PlannedSlot(plan, at))[-24:] for at in (22, 23)} == {"22 °C is wanted at 08:00"}


def running(folder, device, found_c, scale=Scale("°C", step=0.5), writes_a_day=12):  # noqa: B008
    with mock.patch.dict(WAYS, setpoint=replace(WAYS["setpoint"], writes_a_day=writes_a_day)):
        prices, interface = PriceSeries(slot_of(NOW), np.full(400, 0.3)), Interface("setpoint", scale, found_c)
        return RunningHome(folder, prices=prices, devices={"it": device}, interfaces={"it": interface})


@pytest.mark.parametrize(("hours_left", "writes_a_day"), [(-20, 12), (5, 12), (5, 0)])
def test_a_slow_tank_gets_its_legionella_run_whatever_the_budget(tmp_path, hours_left, writes_a_day):
    last = NOW + timedelta(days=-7, hours=hours_left)
    tank = WATER | {"rated_kw": 1.5, "litres": 300, "draws": [], "legionella_c": 60, "last_legionella": last}
    home = running(tmp_path, tank, 50.0, writes_a_day=writes_a_day)
    home.run(240)
    assert home.gateway.snapshot.devices["it"].memory.disinfected_at > NOW.timestamp()
    assert home.command("it") is None


def test_a_cold_house_is_not_turned_down_from_the_residents_own_setting(tmp_path):
    home = running(tmp_path, HEATING | {"modulating": True, "min_c": 18, "air_c": 18}, 22.0)
    home.run(20)
    assert home.command("it") is None


def test_a_thermostat_that_cannot_be_set_to_the_band_is_warned_of(tmp_path):
    home = running(tmp_path, HEATING | {"min_c": 21}, 19.0, Scale("°C", 7, 19, 0.5))
    home.run(1)
    assert home.gateway.warnings[0].startswith("it's min_c: missed by up to")


def test_a_backup_heater_is_planned_at_no_more_than_it_has_drawn():
    bench = learned("heating")
    loop = bench.learner.response(bench.state, slot_starts(slot_of(bench.now), 193) * 1.0, True).loop
    loop = replace(loop, traits=replace(loop.traits, backup_gap_k=1.9, backup_kw=6))
    assert loop.step(0, loop.start[None] - 5, np.array([21.0]))[1] == pytest.approx(9, abs=0.4)


def test_no_heat_is_stored_for_a_peak_that_the_battery_covers(tmp_path):
    devices, battery = {"it": HEATING}, BATTERY | {"capacity_kwh": 30, "soc": 0.9}
    interfaces = {"it": Interface("setpoint", Scale("°C", step=0.5), 20.5)}
    most_raised_k = []
    for folder, more in ("alone", {}), ("beside", {"battery": battery}):
        (tmp_path / folder).mkdir()
        prices = PriceSeries(slot_of(NOW), np.tile(PEAK, 2))
        home = RunningHome(tmp_path / folder, weather_days(3), prices, devices=devices | more, interfaces=interfaces)
        home.gateway.save(home.house.live_through_past(4))
        home.run(16)
        most_raised_k.append(raised_k(home.gateway.decider.plan).max())
    assert (most_raised_k[0] > 1, most_raised_k[1]) == (True, 0)
