import itertools

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from edge_agent.planning.plan import GridBounds
from edge_agent.planning.planner import HomePlanner
from edge_agent.planning.reasons import PlannedSlot
from tests.support.homes import home_settings
from tests.support.plans import CAR, CHP, HEAT_PUMP, PV, TANK, WASHER, air_c, hour, plan, spells

BATTERY = {"kind": "battery", "capacity_kwh": 4, "charge_kw": 3, "discharge_kw": 3, "soc": 0}
BATTERY |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
CHEAP_THEN_DEAR = [0.1] * 12 + [0.3] * 12


def hourly(battery, buy, **options):
    return plan({"b": BATTERY | battery}, buy, minutes=60, **options)


def test_the_battery_buys_in_the_cheap_hour_just_what_the_dear_hour_needs():
    made = hourly({}, [0.1, 0.5], load_kw=1.62)
    assert made.devices["b"].power_kw == pytest.approx([2, -1.62])
    assert made.cost == pytest.approx(0.362)


@pytest.mark.parametrize(("battery", "dear"), [({}, 0.33), ({"wear_cost": 0.15}, 0.5)])
def test_a_spread_smaller_than_the_losses_and_the_wear_is_left_alone(battery, dear):
    assert hourly(battery, [0.3, dear], load_kw=1).devices["b"].power_kw == pytest.approx([0, 0])


def test_a_battery_below_its_reserve_is_refilled_at_once_and_stays_above_it():
    made = hourly({"soc": 0.1, "reserve_soc": 0.5}, [0.5, 0.1, 0.9], load_kw=3)
    assert made.devices["b"].level[1:] == pytest.approx([0.5, 1, 0.5])
    assert made.warnings[0].startswith("b: its charge of 10% is outside 50% to 100%")


def test_a_schedule_outranks_the_price_but_not_the_grid_limit_or_comfort():
    series, home = hourly({}, [0.1, 0.5], load_kw=1).horizon, home_settings(devices={"b": BATTERY, "h": HEAT_PUMP})
    states = {name: device.described(series.edges[0], series.zone) for name, device in home.devices.items()}
    planner = HomePlanner(series, home.devices, states, (-np.inf, 4.5))
    own = planner.plan()
    pushed = planner.plan(GridBounds(np.array([-np.inf, 6]), np.full(2, np.inf)))
    assert (pushed.grid_kw[1], pushed.shortfalls["schedule's minimum"].amount) == pytest.approx((4.5, 1.5))
    starved = planner.plan(GridBounds(np.full(2, -np.inf), np.zeros(2)))
    assert list(starved.shortfalls) == ["schedule's maximum"]
    assert planner.plan().cost == pytest.approx(own.cost)


@pytest.mark.parametrize(
    ("devices", "options", "warning"),
    [
        ({}, {"load_kw": 5, "grid": {"import_limit_kw": 2}}, "import limit: missed by 18.00 kWh, from 00:00"),
        ({"car": CAR | {"needed_kwh": 50}}, {}, "car: 8.00 kWh short at its departure at 06:00"),
        ({"b": BATTERY | {"charge_kw": 0.5, "final_soc": 1}}, {}, "b's final_soc: 1.30 kWh short at 06:00"),
        ({"h": HEAT_PUMP | {"rated_kw": 0.2}}, {}, "h's min_c: missed by up to"),
        ({"h": HEAT_PUMP | {"air_c": 12, "modulating": False}}, {}, "h: the air is outside its band"),
        ({"w": WASHER | {"latest_end": "00:30"}}, {}, "w: starts at once, and ends 15 minutes after"),
        ({"t": TANK | {"water_c": 15}}, {}, "t's temperature: up to"),
        ({"c": CHP | {"heat_demand_kw": 6}}, {}, "c's heat: up to 13.50 kWh short"),
    ],
)
def test_an_impossible_wish_still_gets_a_plan_that_names_the_shortfall(devices, options, warning):
    assert any(text.startswith(warning) for text in plan(devices, CHEAP_THEN_DEAR, **options).warnings)


@pytest.mark.parametrize("search_seconds", [0, 10])
def test_no_store_of_heat_is_overfilled_to_keep_a_grid_limit(search_seconds):
    nearly_full = {"c": CHP | {"soc": 8.51 / 9}}
    made = plan(nearly_full, [0.3] * 2, load_kw=np.array([2, 0]), seconds=search_seconds, grid={"import_limit_kw": 1})
    assert (made.devices["c"].level.max() <= 1, "import limit" in made.shortfalls) == (True, True)
    hot = {"t": TANK | {"water_c": 64.9}, "pv": {"kind": "pv"}}
    made = plan(hot, [0.3], pv_kw=3, seconds=search_seconds, grid={"export_limit_kw": 0})
    assert made.devices["t"].level.max() <= 65 + 1e-6


def test_a_battery_is_not_cycled_to_burn_a_surplus_that_may_not_be_exported():
    devices = {"b": BATTERY | {"soc": 1, "max_soc": 0.9}, "pv": {"kind": "pv"}}
    made = plan(devices, CHEAP_THEN_DEAR, load_kw=1, pv_kw=4, grid={"export_limit_kw": 0})
    assert made.grid_kw == pytest.approx([-3] * 24)


def test_a_heat_pump_preheats_before_a_dear_time_and_an_air_conditioner_precools():
    for pump, outdoor_c, sign in (HEAT_PUMP, 0, 1), (HEAT_PUMP | {"mode": "cool", "wall_c": 24}, 35, -1):
        power_kw = plan({"h": pump}, CHEAP_THEN_DEAR, outdoor_c=outdoor_c).devices["h"].power_kw
        air = air_c(pump, sign * 3 * power_kw, outdoor_c)
        assert (air.min(), air.max()) == pytest.approx((20, 23), abs=1e-4)
        assert power_kw[:12].sum() > 2 * power_kw[12:].sum()


def test_a_cop_that_follows_the_weather_needs_more_power_in_a_frost():
    pump = HEAT_PUMP | {"cop_follows_outdoor": True, "final_heat_value": 0}
    power_kw = plan({"h": pump}, [0.3] * 24, outdoor_c=-3).devices["h"].power_kw
    assert air_c(pump, 3 * 0.75 * power_kw, -3)[-8:] == pytest.approx([20] * 8, abs=1e-4)


def test_the_weekly_schedule_is_met_on_time_and_only_on_its_days():
    comfort = [{"days": "weekend", "min_c": 22}, {"days": ["Wednesday"], "start": "04:00", "end": "05:00", "min_c": 21}]
    pump = HEAT_PUMP | {"min_c": 16, "comfort": comfort, "final_heat_value": 0}
    air = air_c(pump, 3 * plan({"h": pump}, [0.3] * 24).devices["h"].power_kw, 0)
    assert air[15:20] == pytest.approx([21] * 5, abs=1e-4)
    assert max(air[5], air[-1]) < 20


def test_an_on_off_plan_is_the_best_of_all_patterns():
    pump = HEAT_PUMP | {"modulating": False, "min_on_minutes": 30, "min_off_minutes": 30, "final_heat_value": 0}
    buy = np.random.default_rng(1).uniform(0.1, 0.5, 10)
    allowed = [
        on
        for on in map(np.array, itertools.product([False, True], repeat=10))
        if np.concatenate(spells(np.append(False, on))).min(initial=2) >= 2
        and np.all(np.abs(air_c(pump, 9.0 * on, -5) - 21.5) <= 1.5)
    ]
    assert plan({"h": pump}, buy, outdoor_c=-5).cost == pytest.approx(min(0.75 * buy @ on for on in allowed), abs=0.01)


def test_a_car_charges_at_its_minimum_or_not_at_all():
    sunny = {"pv_kw": np.linspace(0, 2, 24), "sell": 0.05}
    power_kw = plan({"car": CAR | {"min_charge_kw": 4}, "pv": PV}, [0.3] * 24, **sunny).devices["car"].power_kw
    assert np.all((power_kw < 1e-6) | (power_kw > 4 - 1e-6))
    assert (power_kw.sum() / 4, power_kw[:17].sum()) == pytest.approx((7, 0))


def test_a_car_that_leaves_after_the_series_does_not_charge_dearly_within_it():
    made = plan({"car": CAR | {"plugged_in": hour(3), "departure": hour(12)}}, CHEAP_THEN_DEAR)
    assert (made.devices["car"].power_kw.sum(), made.warnings) == (0, ())


def test_any_number_of_a_kind_share_the_grid_limit():
    devices = {"a": CAR, "b": CAR, "w1": WASHER, "w2": WASHER}
    made = plan(devices, CHEAP_THEN_DEAR, grid={"import_limit_kw": 6})
    assert (made.grid_kw.max(), made.grid_kw[:12].sum() / 4) == pytest.approx((6, 16.5))


def test_a_tank_is_heated_cheaply_for_its_draw_and_disinfected_when_due():
    made = plan({"t": TANK}, CHEAP_THEN_DEAR).devices["t"]
    assert (made.power_kw[12:].sum(), made.level.min() >= 45 - 1e-6) == (0, True)
    for days_ago, is_due in (6.8, True), (2, False):
        tank = TANK | {"draws": [], "max_c": 55, "legionella_c": 62, "last_legionella": hour(-24 * days_ago)}
        assert ((plan({"t": tank}, CHEAP_THEN_DEAR).devices["t"].level >= 62).sum() >= 3) == is_due


def test_a_chp_unit_makes_its_heat_when_power_is_dear():
    made = plan({"c": CHP | {"min_on_minutes": 60}}, [0.1] * 12 + [0.6] * 12, load_kw=2).devices["c"]
    assert (made.power_kw[:12].sum(), made.power_kw[12:].sum()) == pytest.approx((0, -12))


def test_tiers_are_weighed_against_what_a_higher_one_would_save():
    def peak_kw(next_tier_price):
        tiers = [{"up_to_kw": 3, "price": 10}, {"up_to_kw": 6, "price": next_tier_price}, {"price": 99}]
        tariff = {"peak": {"tiers": tiers, "highest_days": 3, "minutes": 60}}
        made = plan({"car": CAR}, [0.1] * 4 + [0.5] * 20, tariff=tariff, peak=(1, 2, 2))
        return made.grid_kw.reshape(-1, 4).mean(axis=1).max()

    # Two days of 2 kW leave today 5 kW within a mean of 3.
    assert (peak_kw(20), peak_kw(10.1)) == pytest.approx((5, 7), abs=0.1)


def test_each_action_has_a_reason_in_a_residents_words():
    devices = {"b": BATTERY, "car": CAR, "w": WASHER, "h": HEAT_PUMP, "t": TANK, "c": CHP}
    made, home = plan(devices, CHEAP_THEN_DEAR, load_kw=1), home_settings(devices=devices)
    reasons = {}
    for name, device in home.devices.items():
        active = np.flatnonzero(np.abs(made.devices[name].power_kw) > 0.05)
        reasons[name] = [device.reason(name, PlannedSlot(made, slot)) for slot in active]
        assert all(reasons[name])
    assert "charging: the price triples at 03:00" in reasons["b"]
    assert "pre-heating: the price triples at 03:00" in reasons["h"]
    assert reasons["car"][0] == "charging: among the cheapest times before it leaves at 06:00"


@given(
    seed=st.integers(0, 10**6),
    soc=st.floats(0, 1),
    air=st.floats(10, 28),
    needed_kwh=st.floats(0, 40),
    limit_kw=st.floats(1, 20),
    modulating=st.booleans(),
    search_seconds=st.sampled_from([0, 0.2]),
)
@example(seed=6725, soc=0, air=10, needed_kwh=1, limit_kw=1, modulating=False, search_seconds=0)
@example(seed=4897, soc=0, air=10, needed_kwh=1, limit_kw=1, modulating=True, search_seconds=0)
def test_no_plan_breaks_a_physical_limit_or_the_energy_balance(
    seed, soc, air, needed_kwh, limit_kw, modulating, search_seconds
):
    buy, sell, load_kw, pv_kw = np.random.default_rng(seed).uniform([-0.2, -0.3, 0, 0], [0.6, 0.3, 4, 6], (12, 4)).T
    times = {} if modulating else {"modulating": False, "min_on_minutes": 45, "min_off_minutes": 30}
    devices = {
        "b": BATTERY | {"soc": soc},
        "car": CAR | {"needed_kwh": needed_kwh, "min_charge_kw": 2, "plugged_in": hour(0.5), "departure": hour(2.5)},
        "w": WASHER | {"earliest_start": hour(0.25), "latest_end": hour(3)},
        "h": HEAT_PUMP | {"air_c": air} | times,
        "t": TANK | {"draws": [{"time": "01:00", "litres": 60}]},
        "c": CHP | {"min_on_minutes": 30},
        "pv": PV,
    }
    grid = {"import_limit_kw": limit_kw, "export_limit_kw": limit_kw / 3}
    made = plan(devices, buy, sell, load_kw, pv_kw, seconds=search_seconds, grid=grid)
    kw = {name: planned.power_kw.round(6) for name, planned in made.devices.items()}

    def within(values, low, high):
        return np.all((low - 1e-4 <= values) & (values <= high + 1e-4))

    assert made.grid_kw == pytest.approx(load_kw + sum(kw.values()), abs=1e-4)
    assert within(made.grid_kw, -limit_kw / 3, limit_kw) or {"import limit", "export limit"} & set(made.shortfalls)
    assert within(kw["pv"], -pv_kw, 0) & within(kw["b"], -3, 3) & within(kw["h"], 0, 3) & within(kw["t"], 0, 3)
    assert within(4 * soc + np.cumsum(np.where(kw["b"] > 0, kw["b"] * 0.9, kw["b"] / 0.9)) / 4, 0, 4)
    assert within(kw["car"], 0, 7 * np.repeat([0, 1, 0], [2, 8, 2]))
    assert ((kw["car"] > 0) & (kw["car"] < 2 - 1e-4)).sum() <= (needed_kwh < 0.5)
    missed_kwh = made.shortfalls["car"].amount if "car" in made.shortfalls else 0
    assert kw["car"].sum() / 4 + missed_kwh == pytest.approx(needed_kwh, abs=0.01)
    assert np.trim_zeros(kw["w"]).tolist() == [2, 1, 2]
    assert made.devices["h"].level[1:] == pytest.approx(air_c(devices["h"], 3 * kw["h"], 0), abs=1e-4)
    assert made.devices["t"].level.max() <= 65 + 1e-4
    assert set(kw["c"]) <= {0, -1}
    assert within(4.5 + np.cumsum(-3 * kw["c"] - 1) / 4, -np.inf, 9)
    assert spells(kw["c"] < 0)[0].min(initial=2) >= 2
    if not modulating:
        runs, rests = spells(kw["h"] > 0)
        assert (set(kw["h"]) <= {0, 3}, runs.min(initial=3) >= 3, rests.min(initial=2) >= 2) == (True, True, True)
