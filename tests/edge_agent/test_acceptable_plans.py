"""Plans that cost the same, leftovers and capped PV: in `plan`, in `backtest` and in a running gateway."""

from dataclasses import replace

import numpy as np
import pytest

from edge_agent.cli.what_if.replay import in_normal_mode, under_gateway
from edge_agent.cli.what_if.series import read_series
from edge_agent.cycle.guard import guard
from edge_agent.drivers.simulated.catalogue import exact_interfaces
from edge_agent.drivers.simulated.surroundings import Day
from energy_data.prices import PriceSeries
from hearth_runtime.errors import InputError
from hearth_runtime.slots import slot_of
from tests.support.homes import RunningHome, home_settings
from tests.support.messages import NOW
from tests.support.plans import CAR, HEAT_PUMP, PV, TANK, WASHER, plan

BATTERY = {"kind": "battery", "capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5}
BATTERY |= {"charge_efficiency": 1, "discharge_efficiency": 1}
NO_EXPORT = {"export_limit_kw": 0}
FLAT = PriceSeries(slot_of(NOW), np.full(200, 0.3))
ONE_FREE_HOUR = [0] + [0.3] * 7
# Export is forbidden, or it costs money.
CAPPED = pytest.mark.parametrize(("grid", "sell"), [(NO_EXPORT, 0.0), ({}, -0.05)], ids=["limit", "price"])


def planned_and_replayed(devices, buy, grid=None, **series):
    """The powers by `plan`, and those by `backtest`."""
    made = plan(devices, buy, grid=grid or {}, **series)
    replayed = under_gateway(home_settings(devices=devices, grid=grid or {}), made.horizon)
    return {name: each.power_kw for name, each in made.devices.items()} | {"grid": made.grid_kw}, replayed.power_kw


def sunny_home(folder, soc, pv_kw, grid, sell, holds_meter):
    """With 1 kW of load. `pv_kw` has a value for each minute from now."""
    sun = np.roll(np.pad(pv_kw, (0, 1440 - len(pv_kw))), 60 * NOW.hour + NOW.minute) / 5
    tables = {"devices": {"b": BATTERY | {"soc": soc}, "pv": PV}, "grid": grid, "tariff": {"export_price": sell}}
    interfaces = {"b": replace(exact_interfaces(home_settings(**tables))["b"], has_enable=holds_meter)}
    return RunningHome(folder, lambda _: Day(np.ones(1440), sun), FLAT, interfaces=interfaces, **tables)


@pytest.mark.parametrize("min_charge_kw", [0, 4])
def test_at_a_flat_price_a_car_charges_in_one_run_at_once(min_charge_kw):
    car = CAR | {"needed_kwh": 14, "departure": "08:00", "min_charge_kw": min_charge_kw}
    for power_kw in planned_and_replayed({"car": car}, [0.3] * 32, load_kw=0.5):
        assert power_kw["car"] == pytest.approx([7] * 8 + [0] * 24, abs=0.05)


def test_a_running_gateway_starts_a_car_and_an_appliance_at_once_at_a_flat_price(tmp_path):
    home = RunningHome(tmp_path, prices=FLAT, devices={"car": CAR, "w": WASHER})
    home.run(1)
    assert (home.power_kw("car"), home.power_kw("w")) == pytest.approx((7, 2))
    assert home.trace_kw("car", 70) == pytest.approx([7] * 59 + [0] * 11, abs=0.05)


def test_two_cars_on_one_connection_do_not_take_turns():
    made = plan({"a": CAR, "b": CAR}, [0.3] * 24, grid={"import_limit_kw": 7})
    runs = sorted(np.flatnonzero(each.power_kw > 0.01).tolist() for each in made.devices.values())
    assert runs == [[0, 1, 2, 3], [4, 5, 6, 7]]


@pytest.mark.parametrize(
    "device",
    [WASHER, TANK | {"loss_w_per_k": 0}, BATTERY | {"soc": 0.7, "charge_efficiency": 0.9}],
    ids=lambda device: device["kind"],
)
def test_other_work_is_done_in_one_run_as_soon_as_the_price_is_low(device):
    made = plan({"d": device}, [0.4] * 2 + [0.2] * 16 + [0.4] * 14, load_kw=np.repeat([0, 3], [18, 14]))
    running = np.flatnonzero(made.devices["d"].power_kw > 0.01)
    assert running.tolist() == list(range(2, 2 + max(len(running), 3)))


def test_at_a_flat_price_a_battery_serves_its_home_first_and_sells_nothing_for_no_gain():
    for power_kw in planned_and_replayed({"b": BATTERY | {"soc": 0.3}}, [0.3] * 8, sell=0.3, load_kw=1, minutes=60):
        assert power_kw["b"] == pytest.approx([-1] * 3 + [0] * 5, abs=0.1)


@pytest.mark.parametrize("battery", [{}, {"final_soc": 0.05}], ids=["leftover", "final_soc"])
@pytest.mark.parametrize("grid", [NO_EXPORT, {}], ids=["curtailed", "exported"])
def test_a_battery_charges_first_and_the_sun_is_given_up_last(battery, grid):
    devices = {"b": BATTERY | {"soc": 0.05} | battery, "pv": PV}
    for power_kw in planned_and_replayed(devices, [0.3] * 4, grid, load_kw=0.5, pv_kw=6, minutes=60):
        assert power_kw["b"] == pytest.approx([5, 4.5, 0, 0], abs=0.1)


def test_a_heat_pump_is_not_run_only_to_use_up_the_sun():
    made = plan({"h": HEAT_PUMP, "pv": PV}, [0.3] * 16, pv_kw=6, outdoor_c=21, grid=NO_EXPORT)
    assert made.devices["h"].power_kw == pytest.approx([0] * 16)


@CAPPED
def test_backtest_buys_nothing_to_feel_for_the_sun_at_night(grid, sell):
    devices = {"b": BATTERY | {"soc": 1}, "pv": PV}
    _, power_kw = planned_and_replayed(devices, [0.3] * 8, grid, sell=sell, load_kw=1, minutes=60)
    assert power_kw["grid"] == pytest.approx([0] * 8, abs=0.01)


@CAPPED
@pytest.mark.parametrize("dark_hours", [0, 2])
@pytest.mark.parametrize("soc", [0, 0.3])
def test_backtest_lifts_a_cap_at_once_for_a_battery_with_room(grid, sell, dark_hours, soc):
    devices, pv_kw = {"b": BATTERY | {"soc": soc}, "pv": PV}, np.repeat([0, 6, 0], [dark_hours, 3, 8])
    series = plan({"pv": PV}, [0.3] * len(pv_kw), sell, 1.25, pv_kw, minutes=60).horizon
    home = home_settings(devices=devices, grid=grid)
    grid_kw, alone_kw = under_gateway(home, series).power_kw["grid"], in_normal_mode(home, series).power_kw["grid"]
    assert grid_kw == pytest.approx(alone_kw.clip(0), abs=0.05)


@pytest.mark.parametrize(("grid", "sell"), [(NO_EXPORT, 0.08), ({}, -0.05)], ids=["limit", "price"])
def test_a_battery_that_is_planned_against_scenarios_also_charges_first(grid, sell):
    rng, hours, devices = np.random.default_rng(0), np.arange(6 * 24), {"b": BATTERY, "pv": PV}
    pv_kw = 6 * np.sin((hours - 6) / 12 * np.pi).clip(0) * np.repeat(rng.uniform(0.3, 1, 6), 24)
    series = plan({"pv": PV}, [0.3] * len(hours), sell, rng.uniform(0.4, 1.4, len(hours)), pv_kw, minutes=60).horizon
    home = home_settings(devices=devices, grid=grid)
    replayed = under_gateway(home, series)
    assert replayed.power_kw["b"] == pytest.approx(in_normal_mode(home, series).power_kw["b"], abs=0.25)
    assert replayed.warnings == ()


@CAPPED
@pytest.mark.parametrize("holds_meter", [True, False])
def test_a_running_gateway_buys_nothing_at_night_and_finds_the_sun_when_it_comes(tmp_path, grid, sell, holds_meter):
    home = sunny_home(tmp_path, 0.5, np.repeat([0, 4.2], [20, 40]), grid, sell, holds_meter)
    home.run(20)
    assert np.abs(home.grid_kw[1:]).max() < 0.03
    home.run(1 if holds_meter else 12)
    settled = len(home.grid_kw)
    assert home.trace_kw("pv", 15) == pytest.approx([-4.2] * 15, abs=0.01)
    assert np.abs(home.grid_kw[settled:]).max() < 0.03
    assert min(home.grid_kw) > (-0.01 if holds_meter else -0.31)


@CAPPED
def test_a_lifted_cap_comes_down_before_the_battery_is_full(tmp_path, grid, sell):
    home = sunny_home(tmp_path, 0.9, np.repeat([0, 5.0], [3, 40]), grid, sell, holds_meter=True)
    home.run(30)
    assert (home.house.devices["b"].soc, min(home.grid_kw)) == pytest.approx((1, 0), abs=0.04)


def test_no_room_is_left_for_a_battery_that_takes_less_than_it_is_told(tmp_path):
    home = sunny_home(tmp_path, 0.5, np.full(9, 5.0), NO_EXPORT, 0, holds_meter=True)
    home.run(2)
    snapshot, wishes_kw = home.gateway.snapshot, {"b": 4.5, "pv": -np.inf}
    for meter_kw, cap_kw in (0, -6), (-0.5, -5):
        read = replace(snapshot, meter=replace(snapshot.meter, power_kw=meter_kw))
        assert guard(home.settings, read, wishes_kw, sun_room_kw=0.5)["pv"].power_kw == pytest.approx(cap_kw, abs=0.03)


def test_one_free_hour_does_not_make_leftover_charge_worthless():
    series = {"sell": 0.04, "load_kw": 0.4, "minutes": 60}
    for power_kw in planned_and_replayed({"b": BATTERY | {"soc": 0.9}}, ONE_FREE_HOUR, **series):
        assert power_kw["b"] == pytest.approx([1] + [-0.4] * 7, abs=0.01)


def test_a_running_gateway_sells_no_charge_for_one_free_hour(tmp_path):
    prices = PriceSeries(slot_of(NOW), np.repeat([0, 0.3], [4, 200]))
    devices = {"b": BATTERY | {"soc": 0.9, "capacity_kwh": 40}}
    home = RunningHome(tmp_path, prices=prices, devices=devices, tariff={"export_price": 0.04})
    home.run(1)
    assert home.gateway.decider.plan.grid_kw.min() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "device", [HEAT_PUMP, TANK | {"draws": []}, CAR | {"departure": "20:00"}], ids=lambda device: device["kind"]
)
def test_one_free_hour_does_not_spoil_the_worth_of_what_other_stores_hold(device):
    odd, flat = (plan({"d": device}, buy, minutes=60).devices["d"] for buy in (ONE_FREE_HOUR, [0.3] * 8))
    assert odd.storage.final_value == pytest.approx(flat.storage.final_value)
    assert odd.storage.final_value > 0.25
    assert odd.power_kw[0] > 2


def test_the_ties_are_no_part_of_a_plans_cost():
    made = plan({"car": CAR, "w": WASHER}, [0.3] * 24, load_kw=1)
    assert made.cost == pytest.approx(0.3 * (6 + 7 + 1.25), abs=1e-9)


def test_missing_rows_are_refused_by_name(tmp_path):
    rows = [f"2026-01-14T0{hour}:00Z,{0.05 if hour == 2 else 0.3},0,1" for hour in (0, 1, 2, 5, 6, 7)]
    (tmp_path / "s.csv").write_text("\n".join(["time,import_price,export_price,load_kw", *rows]))
    with pytest.raises(InputError, match=r"line 5.* gap .*T03:00.* to .*T05:00"):
        read_series(tmp_path / "s.csv", home_settings())
