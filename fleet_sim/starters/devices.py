"""The devices behind the starter bundles, a quarter-hour at a time.

Ratings are stated by what they do in one slot, so that one model serves every size. docs/flexibility.md lists them.
"""

from collections.abc import Callable
from types import SimpleNamespace

import numpy as np
from numpy.typing import NDArray

from aggregator.learning.devices.examples import Simulator
from protocol.models.devices.bundle import Design, Variable
from protocol.models.devices.model import Actions, Ranges, Singles

MOST_HELD_SLOTS = 12
_SOC_BUFFER = 0.003

Mask = NDArray[np.bool_]
Values = SimpleNamespace
"""A column of inputs for each variable, by its name."""
Outcome = tuple[list[Singles], Mask]


def _variable(name: str, low: float, high: float, **others: float) -> Variable:
    return Variable(name=name, low=low, high=high, **others)


def _band(low: str, high: str, least: float, most: float, buffer: float) -> list[Variable]:
    return [_variable(low, least, most, buffer=buffer), _variable(high, least, most, buffer=-buffer)]


_SWITCH_STATE = [_variable("on", 0, 1, step=1), _variable("slots_since_switch", 0, MOST_HELD_SLOTS, step=1)]
_RUN_TIMES = [_variable(name, 0, MOST_HELD_SLOTS, step=1) for name in ("min_on_slots", "min_off_slots")]


def _switch(now: Values, on: Mask) -> tuple[list[Singles], Mask, Mask]:
    """The next state of the switch, whether it moves, and whether it is held."""
    moves = on != (now.on > 0.5)
    is_held = now.slots_since_switch < np.where(now.on > 0.5, now.min_on_slots, now.min_off_slots)
    return [on.astype(np.float32), np.where(moves, 1, now.slots_since_switch + 1)], moves, is_held


def _simulator(
    name: str,
    state: list[Variable],
    conditions: list[Variable],
    factors: dict[str, list[float]],
    step: Callable[..., Outcome],
    likely: Callable[[Values, np.random.Generator], None],
) -> Simulator:
    """`step` gets the inputs, and each rating's factor in the action. `likely` changes inputs in place."""
    columns = [np.array(each, dtype=np.float32) for each in factors.values()]
    design = Design.model_validate(
        {"name": name, "state": state, "conditions": conditions}
        | {"action_kw": [0] * len(columns[0]), "action_per_rating": factors}
    )
    ranges = Ranges(design)

    def named(inputs: Singles) -> Values:
        return Values(**{variable.name: column for variable, column in zip(design.variables, inputs.T, strict=True)})

    def step_rows(inputs: Singles, actions: Actions) -> tuple[Singles, Mask]:
        next_state, feasible = step(named(inputs), *(column[actions] for column in columns))
        return np.stack(next_state, axis=1).astype(np.float32), feasible

    def likely_rows(inputs: Singles, rng: np.random.Generator) -> Singles:
        # A quarter stay as they were drawn, so that no corner of the ranges goes unseen.
        likely(named(inputs[: 3 * len(inputs) // 4]), rng)
        return ranges.snap(inputs.clip(ranges.low, ranges.high))

    return Simulator(design, step_rows, likely_rows)


def _smaller(rng: np.random.Generator, *columns: Singles) -> None:
    for column in columns:
        column *= rng.random(len(column))


def _around(rng: np.random.Generator, level: Singles, low: Singles, high: Singles, reach: float) -> None:
    low[:], high[:] = level + np.array([[-reach], [reach]]) * rng.uniform(-0.25, 1, (2, len(level)))


_LEVELS = [round(step / 100, 2) for step in range(-100, 101)]
_BATTERY_STATE = [_variable("soc", 0, 1)]
_BATTERY_CONDITIONS = [
    _variable("charge_gain", 0, 0.6),
    _variable("discharge_drain", 0, 0.6),
    *_band("min_soc", "max_soc", -0.02, 1.02, _SOC_BUFFER),
]
_BATTERY_FACTORS = {"charge_kw": [max(f, 0.0) for f in _LEVELS], "discharge_kw": [min(f, 0.0) for f in _LEVELS]}


def _battery_step(now: Values, charge: Singles, discharge: Singles) -> Outcome:
    soc = now.soc + now.charge_gain * charge + now.discharge_drain * discharge
    return [soc], (now.min_soc <= soc) & (soc <= now.max_soc)


def _likely_battery(now: Values, rng: np.random.Generator) -> None:
    _around(rng, now.soc, now.min_soc, now.max_soc, 1.0)


_CHP_STATE = [_variable("store", 0, 1), *_SWITCH_STATE]
_CHP_CONDITIONS = [
    _variable("heat_gain", 0, 0.4),
    _variable("ramp_loss", 0, 0.05),
    _variable("demand", 0, 0.4),
    _variable("leak", 0, 0.05),
    *_band("start_below", "stop_above", -0.02, 1.02, _SOC_BUFFER),
    *_band("min_store", "max_store", -0.02, 1.02, _SOC_BUFFER),
    *_RUN_TIMES,
]


def _chp_step(now: Values, factor: Singles) -> Outcome:
    """A switch is refused if the time that it commits to could empty or overfill the store."""
    on = factor < 0
    switch_state, moves, is_held = _switch(now, on)
    store = now.store * (1 - now.leak) - now.demand + now.heat_gain * on + now.ramp_loss * (now.on - on)
    is_called_for = np.where(on, now.store < now.stop_above, now.store >= now.start_below)
    may_overfill = store + now.heat_gain * (now.min_on_slots - 1) > now.max_store
    may_run_dry = store - now.demand * (now.min_off_slots - 1) < now.min_store
    is_allowed = np.where(is_held, ~moves, is_called_for) & ~(moves & np.where(on, may_overfill, may_run_dry))
    return [store, *switch_state], is_allowed & (now.min_store <= store) & (store <= now.max_store)


def _likely_chp(now: Values, rng: np.random.Generator) -> None:
    _smaller(rng, now.heat_gain, now.demand, now.demand, now.ramp_loss, now.leak, now.min_on_slots, now.min_off_slots)
    _around(rng, now.store, now.start_below, now.stop_above, 0.8)
    _around(rng, now.store, now.min_store, now.max_store, 1.6)


def _combined_step(now: Values, charge: Singles, discharge: Singles, factor: Singles) -> Outcome:
    (battery, battery_can), (chp, chp_can) = _battery_step(now, charge, discharge), _chp_step(now, factor)
    return battery + chp, battery_can & chp_can


def _likely_combined(now: Values, rng: np.random.Generator) -> None:
    _around(rng, now.soc, now.min_soc, now.max_soc, 2.0)
    _likely_chp(now, rng)


_MODULATING = {"rated_kw": [step / 20 for step in range(21)]}
_TANK_STATE = [_variable("water_c", 5, 95)]
_TANK_CONDITIONS = [
    _variable("heat_gain_k", 0, 30),
    _variable("drift_k", -40, 2),
    _variable("leak", 0, 0.05),
    *_band("min_c", "max_c", 4, 96, 0.1),
]


def _tank_step(now: Values, factor: Singles) -> Outcome:
    water_c = now.water_c * (1 - now.leak) + now.drift_k + now.heat_gain_k * factor
    return [water_c], (now.min_c <= water_c) & (water_c <= now.max_c)


def _likely_tank(now: Values, rng: np.random.Generator) -> None:
    _smaller(rng, now.heat_gain_k, now.drift_k, now.drift_k, now.drift_k, now.leak)
    _around(rng, now.water_c, now.min_c, now.max_c, 20)


_BUILDING_STATE = [_variable("air_k", -10, 10), _variable("wall_k", -25, 15)]
_BUILDING_CONDITIONS = [
    _variable("air_gain_k", 0, 8),
    _variable("air_drift_k", -8, 4),
    _variable("air_leak", 0, 1),
    _variable("air_from_wall", 0, 0.9),
    _variable("wall_gain_k", 0, 1),
    _variable("wall_drift_k", -2, 1),
    _variable("wall_leak", 0, 0.3),
    _variable("wall_from_air", 0, 0.3),
    *_band("min_k", "max_k", -10, 10, 0.02),
]


def _building_step(now: Values, factor: Singles) -> Outcome:
    air_k = now.air_k * (1 - now.air_leak) + now.air_from_wall * now.wall_k + now.air_drift_k + now.air_gain_k * factor
    wall_k = now.wall_k * (1 - now.wall_leak) + now.wall_from_air * now.air_k + now.wall_drift_k
    return [air_k, wall_k + now.wall_gain_k * factor], (now.min_k <= air_k) & (air_k <= now.max_k)


def _switched_building_step(now: Values, factor: Singles) -> Outcome:
    (state, is_in_band), (switch_state, moves, is_held) = _building_step(now, factor), _switch(now, factor > 0)
    return state + switch_state, is_in_band & ~(moves & is_held)


def _likely_building(now: Values, rng: np.random.Generator) -> None:
    _smaller(rng, now.air_k, now.wall_k, now.air_gain_k, now.air_drift_k, now.air_leak, now.air_from_wall)
    _around(rng, _building_step(now, np.full_like(now.air_k, 0.5))[0][0], now.min_k, now.max_k, 5)


def _likely_switched_building(now: Values, rng: np.random.Generator) -> None:
    _likely_building(now, rng)
    _smaller(rng, now.min_on_slots, now.min_off_slots)


STARTERS = {
    simulator.design.name: simulator
    for simulator in (
        _simulator(
            "combined",
            _BATTERY_STATE + _CHP_STATE,
            _BATTERY_CONDITIONS + _CHP_CONDITIONS,
            {name: 2 * factors for name, factors in _BATTERY_FACTORS.items()}
            | {"rated_kw": [0.0] * len(_LEVELS) + [-1.0] * len(_LEVELS)},
            _combined_step,
            _likely_combined,
        ),
        _simulator("chp", _CHP_STATE, _CHP_CONDITIONS, {"rated_kw": [0, -1]}, _chp_step, _likely_chp),
        _simulator("battery", _BATTERY_STATE, _BATTERY_CONDITIONS, _BATTERY_FACTORS, _battery_step, _likely_battery),
        _simulator("water-heater", _TANK_STATE, _TANK_CONDITIONS, _MODULATING, _tank_step, _likely_tank),
        _simulator("heat-pump", _BUILDING_STATE, _BUILDING_CONDITIONS, _MODULATING, _building_step, _likely_building),
        _simulator(
            "switched-heat-pump",
            _BUILDING_STATE + _SWITCH_STATE,
            _BUILDING_CONDITIONS + _RUN_TIMES,
            {"rated_kw": [0, 1]},
            _switched_building_step,
            _likely_switched_building,
        ),
    )
}
