"""Plans from plain tables, and checks that replay them with no help from the planner."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from scipy.linalg import expm

from edge_agent.cli.what_if.plan import planner_for
from edge_agent.cli.what_if.replay import under_gateway
from edge_agent.planning.horizon import Horizon, PeakRecord
from tests.support.homes import home_settings

START = datetime(2026, 1, 14, tzinfo=UTC)
HOUSE = {
    "air_kwh_per_k": 2,
    "wall_kwh_per_k": 12,
    "air_outdoor_k_per_kw": 9,
    "air_wall_k_per_kw": 0.5,
    "wall_outdoor_k_per_kw": 7,
}
HEAT_PUMP = HOUSE | {"kind": "heat_pump", "rated_kw": 3, "cop": 3, "min_c": 20, "max_c": 23, "air_c": 21, "wall_c": 20}
CAR = {"kind": "ev", "charge_kw": 7, "efficiency": 1, "needed_kwh": 7, "plugged_in": "00:00", "departure": "06:00"}
WASHER = {"kind": "appliance", "profile_kw": [2, 1, 2], "earliest_start": "00:00", "latest_end": "06:00"}
TANK = {"kind": "water_heater", "rated_kw": 3, "litres": 200, "draws": [{"time": "05:00", "litres": 120}]}
CHP = {
    "kind": "chp",
    "rated_kw": 1,
    "heat_kw": 3,
    "fuel_kw": 4.5,
    "fuel_price": 0.1,
    "store_kwh": 9,
    "heat_demand_kw": 1,
}
PV = {"kind": "pv", "curtailable": True}


def hour(hours):
    return START + timedelta(hours=hours)


def plan(devices, buy, sell=0.0, load_kw=0.0, pv_kw=0.0, outdoor_c=0.0, minutes=15, peak=(), seconds=10, **tables):
    home, ones = home_settings(devices=devices, **tables), np.ones(len(buy))
    edges = START.timestamp() + 60.0 * minutes * np.arange(len(buy) + 1)
    arrays = {name: pv_kw * ones for name, device in devices.items() if device["kind"] == "pv"}
    series = Horizon(
        edges, ZoneInfo("UTC"), buy * ones, sell * ones, load_kw * ones, arrays, outdoor_c * ones, peak=PeakRecord(peak)
    )
    # Only the search is cut short, so that a busy machine fails no test.
    return planner_for(home, series, seconds, 600).plan()


def air_c(pump, heat_kw, outdoor_c, hours=0.25):
    ao, aw, wo = (1 / pump[f"{path}_k_per_kw"] for path in ("air_outdoor", "air_wall", "wall_outdoor"))
    rates = np.zeros((4, 4))
    rates[0] = np.array([-ao - aw, aw, ao, 1]) / pump["air_kwh_per_k"]
    rates[1] = np.array([aw, -aw - wo, wo, 0]) / pump["wall_kwh_per_k"]
    step, state, air = expm(rates * hours)[:2], [pump["air_c"], pump["wall_c"]], []
    for kw in heat_kw:
        state = step @ [*state, outdoor_c, kw]
        air.append(state[0])
    return np.array(air)


def spells(on):
    """The lengths of the runs and of the rests, apart from those that the ends cut off."""
    switches = np.flatnonzero(np.diff(np.asarray(on, dtype=int))) + 1
    lengths, kinds = np.diff(switches), np.asarray(on)[switches[:-1]]
    return lengths[kinds], lengths[~kinds]


def planned_and_replayed(devices, buy, sell=0.0, load_kw=0.0, pv_kw=0.0, minutes=15, **tables):
    """The powers by `plan`, and those by `backtest`, which must break no limit."""
    made = plan(devices, buy, sell, load_kw, pv_kw, minutes=minutes, **tables)
    replayed = under_gateway(home_settings(devices=devices, **tables), made.horizon)
    assert replayed.warnings == ()
    return {name: each.power_kw for name, each in made.devices.items()} | {"grid": made.grid_kw}, replayed.power_kw


def steered_by_modes(*lacking, name="b", full_power=False):
    """The tables of a battery whose inverter has the other modes."""

    def calls(mode):
        power = [{"service": "number.set_value", "entity_id": "number.power", "value": "{power_w}"}]
        select = [{"service": "select.select_option", "entity_id": "select.mode", "option": mode}]
        return power + select if mode.endswith("charge") and not full_power else select

    modes = {mode: calls(mode) for mode in ("normal", "hold", "charge", "discharge") if mode not in lacking}
    table = {"type": "home_assistant", "power": "sensor.b", "soc": "sensor.soc", "steering": "mode", "modes": modes}
    return {"drivers": {name: table}, "home_assistant": {"token": "unused"}}
