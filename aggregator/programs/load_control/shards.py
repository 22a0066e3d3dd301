"""Runs the priority stack on a large fleet in shards, each of which follows its share of the fleet's target."""

import math
from concurrent.futures import Executor
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aggregator.compute.workers import map_shards
from aggregator.programs.load_control.event import Event, Schedule
from aggregator.programs.load_control.physics import Physics
from aggregator.programs.load_control.stack import Stack, Tactics
from aggregator.programs.load_control.units import Indices, UnitState
from hearth_runtime.slots import Floats

SHARD_UNITS = 10_000
"""No more: OpenBLAS sums a longer product on several threads, and its last digit would depend on the machine."""
_IDLE_DUTY = 1e-3


class _Outcome(NamedTuple):
    on_bits: NDArray[np.uint8]
    """By unit, and eight minutes."""
    power_kw: Floats
    end: UnitState


class ShardedFleet:
    """A schedule is the whole fleet's, so the standards are measured on the sum and not in each shard."""

    def __init__(self, event: Event, cluster: Executor) -> None:
        self.event, self._cluster = event, cluster
        self._shards: list[Event] = []
        if (count := math.ceil(len(event.physics.units) / SHARD_UNITS)) > 1:
            need_kw = _need_kw(event)
            self._rows = _dealt(event, need_kw, count)
            self._shares = [float(need_kw[rows].sum() / need_kw.sum()) for rows in self._rows]
            self._shards = [_shard(event, rows, share) for rows, share in zip(self._rows, self._shares, strict=True)]

    def schedule(self, shed_kw: Floats, tactics: Tactics) -> Schedule:
        event = self.event.asking(shed_kw)
        if not self._shards:
            return Stack(event, tactics).schedule()
        calls = [(shard, share * shed_kw, tactics) for shard, share in zip(self._shards, self._shares, strict=True)]
        # Each shard misses by up to half a unit. Where a small shed has no room for that, the last makes it up.
        if len(calls) * event.physics.units.rated_kw.mean() / 2 <= event.allowed_error_kw:
            return self._joined(event, list(map_shards(self._cluster, _run, calls)))
        outcomes, last = list(map_shards(self._cluster, _run, calls[:-1])), self._shards[-1]
        left_kw = event.baseline_kw - shed_kw - sum(outcome.power_kw for outcome in outcomes)
        return self._joined(event, [*outcomes, _run(last, last.baseline_kw - left_kw, tactics)])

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


def _shard(event: Event, rows: Indices, share: float) -> Event:
    units, conditions = event.physics.units, event.physics.conditions
    spared_k, is_unsteerable = (np.broadcast_to(x, len(units))[rows] for x in (event.spared_k, event.is_unsteerable))
    part = replace(event, physics=Physics(units.only(rows), conditions.only(rows)), state=event.state.only(rows))
    return replace(part, baseline_kw=share * event.baseline_kw, spared_k=spared_k, is_unsteerable=is_unsteerable)


def _run(shard: Event, shed_kw: Floats, tactics: Tactics) -> _Outcome:
    result = Stack(shard.asking(shed_kw), tactics).schedule()
    return _Outcome(np.packbits(result.on.T, axis=1), result.power_kw, result.end)
