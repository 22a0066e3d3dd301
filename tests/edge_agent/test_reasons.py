"""A reason must name the true cause."""

import numpy as np
import pytest

from edge_agent.drivers.simulated.surroundings import Day
from edge_agent.planning.plan import GridBounds
from edge_agent.planning.planner import HomePlanner
from edge_agent.planning.reasons import PlannedSlot
from edge_agent.runtime.status_maker import StatusMaker
from energy_data.prices import PriceSeries
from hearth_runtime.slots import slot_of
from tests.support.homes import BATTERY, RunningHome, home_settings
from tests.support.messages import NOW
from tests.support.plans import CAR, CHP, HEAT_PUMP, PV, TANK, WASHER, plan

FLAT, FLEET = [0.3] * 24, "to keep to what the fleet has asked"
FULL = BATTERY | {"soc": 0.9}


def reasons(device, buy=FLAT, low=None, high=None, profile_kw=None, others=None, **series):
    """`low` and `high` are a fleet's bounds, in kW by slot."""
    devices = {"d": device} | (others or {})
    made, home = plan(devices, buy, **series), home_settings(devices=devices)
    if low or high:
        horizon = made.horizon
        states = {name: each.described(horizon.edges[0], horizon.zone) for name, each in home.devices.items()}
        sides = [[(side or {}).get(at, no) for at in range(len(buy))] for side, no in ((low, -np.inf), (high, np.inf))]
        profiles_kw = None if profile_kw is None else {"d": profile_kw}
        made = HomePlanner(horizon, home.devices, states).plan(GridBounds(*np.array(sides)), profiles_kw)
    return [home.devices["d"].reason("d", PlannedSlot(made, slot)) for slot in range(len(buy))]


@pytest.mark.parametrize(
    ("device", "target_kw", "verb"),
    [
        (FULL, -2, "discharging"),
        (BATTERY, 3, "charging"),
        (FULL, 1, "holding its charge"),
        (CAR, 5, "charging"),
        (WASHER, 3, "running"),
        (HEAT_PUMP, 4, "heating"),
        (TANK, 3, "heating"),
        (CHP | {"fuel_price": 0.3, "soc": 0.9}, 0, "running"),
    ],
)
def test_what_is_done_for_a_fleets_target_is_not_put_down_to_prices(device, target_kw, verb):
    target, buy = {8: target_kw}, np.where(np.arange(24) == 8, 0.32, 0.3)
    said = reasons(device, buy, target, target, sell=0.133, load_kw=1)
    assert said[8] == f"{verb}: {FLEET}"
    assert not any(FLEET in each for each in said[:8] + said[9:])


def test_a_fleets_floor_and_a_profile_are_named_too():
    assert reasons(PV, low={2: -1}, sell=0.1, pv_kw=4)[1:3] == ["", f"curtailed: {FLEET}"]
    assert reasons(FULL, high={0: 9}, profile_kw=np.full(24, -2.0), sell=0.133)[0] == f"discharging: {FLEET}"


def test_a_battery_that_gets_ready_for_the_fleet_says_so():
    charging = reasons(BATTERY | {"soc": 0.1}, high={8: 0}, load_kw=1)
    assert charging[0] == "charging: the fleet has asked the home to draw less at 02:00"
    selling = reasons(BATTERY | {"soc": 1}, low={8: 3}, sell=0.133)
    assert selling[0] == "discharging: the fleet has asked the home to draw more at 02:00"


def test_bounds_that_change_nothing_are_not_named():
    said = reasons(FULL, high={0: 9}, sell=np.repeat([0.6, 0], [1, 23]))
    assert said[0] == "discharging: selling at 0.6 pays more than keeping it"


@pytest.mark.parametrize("limit", [{"high": dict.fromkeys(range(4), 1)}, {"grid": {"import_limit_kw": 2.5}}])
def test_work_that_a_limit_pushes_into_dear_times_is_not_called_cheapest(limit):
    series = {"buy": [0.1] * 4 + [0.3] * 20, "load_kw": np.repeat([1, 0], [4, 20])}
    assert reasons(CAR, **series, **limit)[4].endswith("cheaper times before it leaves at 06:00 have no room for more")
    assert reasons(WASHER, **series, **limit)[4] == "running: the best start that has room and ends by 06:00"


@pytest.mark.parametrize(
    ("mode", "edge", "usual_c", "outdoor_c"), [("heat", "min_c", 18.5, 0), ("cool", "max_c", 25.5, 36)]
)
def test_heating_names_the_temperature_that_it_works_for(mode, edge, usual_c, outdoor_c):
    pump = HEAT_PUMP | {"mode": mode, "min_c": 17, "max_c": 27, edge: usual_c, "final_heat_value": 0}
    pump |= {"air_c": usual_c, "wall_c": 22, "comfort": [{"start": "02:00", "end": "04:00", edge: 22}]}
    said = reasons(pump, outdoor_c=outdoor_c)
    assert said[7] == f"pre-{mode}ing: 22 °C is wanted at 02:00"
    assert set(said[8:16]) == {f"{mode}ing: to keep the home at 22 °C"}


def test_heating_for_a_period_that_is_far_off_is_not_put_down_to_a_flat_price():
    pump = HEAT_PUMP | {"rated_kw": 2, "min_c": 17, "air_c": 18, "wall_c": 18, "final_heat_value": 0}
    said = reasons(pump | {"comfort": [{"start": "10:00", "end": "12:00", "min_c": 22}]}, [0.3] * 48)
    assert said[22] == "pre-heating: 22 °C is wanted at 10:00"


def test_a_cold_home_is_not_called_comfortable():
    cold = HEAT_PUMP | {"air_c": 15, "wall_c": 15}
    assert reasons(cold)[0] == "heating: to bring the home to 20 °C"
    assert "outside its comfort range" in reasons(cold, load_kw=2, grid={"import_limit_kw": 2})[0]


def test_a_trickle_of_sun_and_a_rise_below_the_losses_are_no_reasons():
    others = {"b": FULL | {"discharge_kw": 7}, "pv": PV}
    assert "solar" not in reasons(CAR | {"needed_kwh": 3}, pv_kw=0.1, others=others)[0]
    said = reasons(BATTERY | {"final_soc": 0.5}, [0.3] * 12 + [0.315] * 12)
    assert said[0] == "charging: to have charge in hand later"


def test_a_battery_that_follows_the_meter_away_from_its_plan_says_what_it_does(tmp_path):
    sun = np.roll(np.repeat([0.0, 1.0], [3, 1437]), 60 * NOW.hour + NOW.minute)
    prices, devices = PriceSeries(slot_of(NOW), np.repeat([0.4, 0.3], [4, 196])), {"b": FULL, "pv": {"kind": "pv"}}
    home = RunningHome(tmp_path, lambda _: Day(np.ones(1440), sun), prices, devices=devices)
    said = []
    for _ in range(2):
        home.run(3)
        said.append(StatusMaker(home.gateway).make(home.now, None).devices["b"].reason)
    assert said == ["discharging: the home would pay 0.4 for this power", "charging: solar power is left over"]


def test_a_car_that_is_held_back_for_now_is_not_said_to_charge(tmp_path):
    prices = PriceSeries(slot_of(NOW), np.repeat([0.4, 0.1, 0.4], [1, 4, 99]))
    home = RunningHome(tmp_path, prices=prices, start_delay_s=110, devices={"car": CAR})
    home.run(16)
    assert StatusMaker(home.gateway).make(home.now, None).devices["car"].reason == "waiting: it is planned to run soon"
