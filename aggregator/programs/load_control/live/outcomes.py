"""What a promised shed may come to, from runs with thermostats at other points of their cycles and wrong models."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from aggregator.programs.load_control.event import Event
from aggregator.programs.load_control.live.bills import Bills
from aggregator.programs.load_control.live.forecast import Forecast, at_phases, event_of
from aggregator.programs.load_control.live.members import Member
from aggregator.programs.load_control.live.requests import ShedRequest
from aggregator.programs.load_control.physics import Physics, holding_kw
from aggregator.programs.load_control.shards import ShardedFleet
from hearth_runtime.slots import Floats

_MOST_RUNS, _LEAST_RUNS, _UNITS_IN_ALL_RUNS = 24, 4, 20_000
_OWN_ERROR, _COMMON_ERROR = 0.04, 0.015
"""Of a unit's baseline: by its own model, and by the weather forecast that all share."""


@dataclass(frozen=True)
class Outcomes:
    delivered_kw: Floats
    """The runs' mean in each steered minute. It is negative in the rebound."""
    drift_k: Floats
    """The furthest that each room gets from its setpoint."""
    reduction_kw: Floats
    """By run, as settlement will count it. So for the cost."""
    cost: Floats


def outcomes(
    members: Sequence[Member], request: ShedRequest, promise: Forecast, minute: int, rate: float, cluster: Executor
) -> Outcomes:
    event, rng = event_of(members, request, minute, promise.shed_kw), np.random.default_rng(0)
    bills, rated_kw = Bills(members, request, request.steered_minutes), event.physics.units.rated_kw
    baseline_kw = holding_kw(event.physics, event.state.wall_c)[event.physics.conditions.row_of_minute]
    homes = np.unique([member.key[0] for member in members], return_inverse=True)[1]
    delivered_kw, costs = [], []
    for _ in range(np.clip(_UNITS_IN_ALL_RUNS // len(members), _LEAST_RUNS, _MOST_RUNS)):
        errors = rng.normal(0, _OWN_ERROR, len(members)) + rng.normal(0, _COMMON_ERROR)
        drawn = _needing_more(at_phases(event, rng.random(len(members))), errors * baseline_kw.mean(axis=0))
        schedule = ShardedFleet(drawn, cluster).schedule(event.shed_kw, promise.tactics)
        saved_kw = baseline_kw - schedule.on * rated_kw
        stored = bills.stored_worth(event.physics.units, schedule.end.air_c - drawn.state.air_c)
        by_unit = rate * saved_kw[event.is_shedding].sum(axis=0) / 60, bills.added_cost(saved_kw) - stored
        # A home that gains keeps the gain, so the homes' amounts do not cancel out.
        costs.append(sum(np.bincount(homes, each).clip(0).sum() for each in by_unit))
        delivered_kw.append(schedule.delivered_kw)
    drift_k = np.abs(schedule.air_c() - event.physics.units.setpoint_c).max(axis=0)
    reduction_kw = np.array(delivered_kw)[:, event.is_shedding].mean(axis=1)
    return Outcomes(np.mean(delivered_kw, axis=0), drift_k, reduction_kw, np.array(costs))


def _needing_more(event: Event, more_kw: Floats) -> Event:
    units = event.physics.units
    building = replace(units.building, gains_kw=units.building.gains_kw - units.sign * units.cop * more_kw)
    return replace(event, physics=Physics(replace(units, building=building), event.physics.conditions))
