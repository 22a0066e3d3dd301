"""Sorts homes into groups by fuzzy C-means, and describes each group by its mean home."""

from dataclasses import dataclass, fields

import numpy as np

from aggregator.programs.load_control.physics import Physics, Rooms
from aggregator.programs.load_control.units import Conditions, Indices, Units, UnitState
from hearth_runtime.slots import Floats
from home_physics.building import Building

HOMES_A_GROUP, MOST_GROUPS = 27, 70
# At the usual 2, centres in this many dimensions fall together.
_FUZZINESS = 1.3
_ROUNDS, _SETTLED = 100, 1e-3


@dataclass(frozen=True)
class Groups:
    of_unit: Indices
    units: Units
    state: UnitState
    conditions: Conditions
    rated_kw: Floats
    """Of all members together."""


def fuzzy_c_means(points: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Each point's membership of each cluster."""
    centres = points[rng.choice(len(points), count, replace=False)]
    for _ in range(_ROUNDS):
        squares = (points**2).sum(axis=1)[:, None] - 2 * points @ centres.T + (centres**2).sum(axis=1)
        nearness = np.maximum(squares, 1e-9) ** (-1 / (_FUZZINESS - 1))
        membership = nearness / nearness.sum(axis=1, keepdims=True)
        weights = membership**_FUZZINESS + 1e-300
        before, centres = centres, weights.T @ points / weights.sum(axis=0)[:, None]
        if np.abs(centres - before).max() < _SETTLED:
            break
    return np.asarray(membership)


def group(physics: Physics, state: UnitState, count: int | None, rng: np.random.Generator) -> Groups:
    units, rooms, conditions = physics.units, Rooms(physics, state), physics.conditions
    drift_k = rooms.air - rooms.resting_air
    traits = np.stack(
        [drift_k, drift_k / physics.air_gain, rooms.air - physics.floor, units.building.air_wall_k_per_kw]
    )
    points = ((traits.T - traits.mean(axis=1)) / (traits.std(axis=1) + 1e-9)).astype(float)
    count = min(count or min(-(-len(units) // HOMES_A_GROUP), MOST_GROUPS), len(units))
    # Heaters and coolers never share a group.
    labels = 2 * fuzzy_c_means(points, count, rng).argmax(axis=1) + (units.sign > 0)
    of_unit = np.unique(labels, return_inverse=True)[1]
    shares = np.eye(of_unit.max() + 1)[of_unit] / np.bincount(of_unit)

    def mean(values: Floats | float) -> Floats:
        return np.asarray((values + np.zeros(len(units))) @ shares)

    def mean_of(name: str) -> Floats:
        values = getattr(units.building, name)
        return 1 / mean(1 / values) if name.endswith("k_per_kw") else mean(values)

    building = Building(*(mean_of(field.name) for field in fields(Building)))
    means = {field.name: mean(getattr(units, field.name)) for field in fields(Units) if field.name != "building"}
    means |= {"sign": np.sign(means["sign"]), "cop": mean(units.cop * units.rated_kw) / means["rated_kw"]}
    means |= {name: means[name].round() for name in ("min_on_minutes", "min_off_minutes")}
    mean_state = UnitState(
        mean(state.air_c), mean(state.wall_c), mean(state.on.astype(float)) > 0.5, np.zeros(len(shares.T))
    )
    if conditions.outdoor_c.ndim > 1:
        gains_kw = None if conditions.more_gains_kw is None else mean(conditions.more_gains_kw)
        conditions = Conditions(conditions.row_minutes, mean(conditions.outdoor_c), gains_kw)
    rated_kw = means["rated_kw"] * np.bincount(of_unit)
    return Groups(of_unit, Units(building=building, **means), mean_state, conditions, rated_kw)
