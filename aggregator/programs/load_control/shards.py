"""Runs the priority stack on a large fleet in shards, each of which follows its share of the fleet's target."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aggregator.compute.workers import map_shards
from aggregator.programs.load_control.event import Event, Schedule
from aggregator.programs.load_control.physics import Physics
from aggregator.programs.load_control.stack import Stack, Tactics
from aggregator.programs.load_control.units import Conditions, Flags, Indices, Units, UnitState
from hearth_runtime.slots import Floats

SHARD_UNITS = 10_000
"""No more: OpenBLAS sums a longer product on several threads, and its last digit would depend on the machine."""
_IDLE_DUTY = 1e-3


@dataclass(frozen=True)
class _Shard:
    """An event without its series, and without the physics, which is quicker to make than to send."""

    units: Units
    conditions: Conditions
    state: UnitState
    rebound: float
    precondition_minutes: int
    spared_k: Floats
    is_unsteerable: Flags


class _Outcome(NamedTuple):
    on_bits: NDArray[np.uint8]
    """By unit, and eight minutes."""
    power_kw: Floats
    end: UnitState


class ShardedFleet:
    """Its schedules are the whole fleet's, so the standards are measured on the sum and not in each shard."""

    def __init__(self, event: Event, cluster: Executor) -> None:
        self.event, self._cluster = event, cluster
        self._shards: list[_Shard] = []
        if (count := math.ceil(len(event.physics.units) / SHARD_UNITS)) > 1:
            need_kw = _need_kw(event)
            self._rows = _dealt(event, need_kw, count)
            self._shards = [_shard(event, rows) for rows in self._rows]
            self._shares = [float(need_kw[rows].sum() / need_kw.sum()) for rows in self._rows]

    def schedule(self, shed_kw: Floats, tactics: Tactics) -> Schedule:
        event = self.event.asking(shed_kw)
        if not self._shards:
            return Stack(event, tactics).schedule()
        calls = [
            (shard, share * event.baseline_kw, share * shed_kw, tactics)
            for shard, share in zip(self._shards, self._shares, strict=True)
        ]
        # Each shard misses by up to half a unit. Where a small shed has no room for that, the last makes it up.
        if len(calls) * event.physics.units.rated_kw.mean() / 2 <= event.allowed_error_kw:
            return self._joined(event, list(map_shards(self._cluster, _run, calls)))
        outcomes, (last, baseline_kw, *_) = list(map_shards(self._cluster, _run, calls[:-1])), calls[-1]
        left_kw = event.baseline_kw - shed_kw - sum(outcome.power_kw for outcome in outcomes)
        return self._joined(event, [*outcomes, _run(last, baseline_kw, baseline_kw - left_kw, tactics)])

    def _joined(self, event: Event, outcomes: list[_Outcome]) -> Schedule:
        places = np.argsort(np.concatenate(self._rows))
        on_bits = np.concatenate([outcome.on_bits for outcome in outcomes])[places]
        on = np.unpackbits(on_bits, axis=1, count=len(event.shed_kw)).view(bool).T
        ends = ([getattr(outcome.end, field.name) for outcome in outcomes] for field in fields(UnitState))
        end = UnitState(*map(np.concatenate, ends)).only(places)
        return Schedule(event, on, np.sum([outcome.power_kw for outcome in outcomes], axis=0), end)


def _need_kw(event: Event) -> Floats:
    """About each unit's mean power under its thermostat. It is never 0, so that each shard has a share."""
    physics, conditions = event.physics, event.physics.conditions
    wall, duty = physics.units.sign * event.state.wall_c, np.full(len(physics.units), _IDLE_DUTY)
    for last, minutes in zip(conditions.row_minutes.cumsum() - 1, conditions.row_minutes, strict=True):
        air, _ = physics.resting(physics.setpoint, wall, last)
        duty += np.clip((physics.setpoint - air) / physics.air_gain, 0, 1) * minutes / conditions.minutes
    return np.asarray(duty * physics.units.rated_kw)


def _dealt(event: Event, need_kw: Floats, count: int) -> list[Indices]:
    """Like cards from a sorted pack, so that each shard is a likeness of the fleet, however that is listed."""
    order = np.lexsort((need_kw, event.physics.units.sign, event.left_to_thermostat))
    return [np.sort(order[first::count]) for first in range(count)]


def _shard(event: Event, rows: Indices) -> _Shard:
    units, conditions = event.physics.units, event.physics.conditions
    spared_k, is_unsteerable = (np.broadcast_to(x, len(units))[rows] for x in (event.spared_k, event.is_unsteerable))
    return _Shard(
        units.only(rows), conditions.only(rows), event.state.only(rows), event.rebound, event.precondition_minutes,
        spared_k, is_unsteerable,
    )  # fmt: skip


def _run(shard: _Shard, baseline_kw: Floats, shed_kw: Floats, tactics: Tactics) -> _Outcome:
    event = Event(
        Physics(shard.units, shard.conditions), shard.state, baseline_kw, shed_kw, shard.rebound,
        shard.precondition_minutes, shard.spared_k, shard.is_unsteerable,
    )  # fmt: skip
    result = Stack(event, tactics).schedule()
    return _Outcome(np.packbits(result.on.T, axis=1), result.power_kw, result.end)
