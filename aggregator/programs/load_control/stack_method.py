"""The default method: finds the gentlest tactics that meet an event, and the most that a fleet can hold."""

import copy
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from aggregator.compute.workers import IN_PROCESS
from aggregator.programs.load_control.event import Event, Schedule, Standards, standards_of
from aggregator.programs.load_control.physics import Rooms
from aggregator.programs.load_control.shards import ShardedFleet
from aggregator.programs.load_control.stack import Stack, Tactics
from hearth_runtime.slots import Floats

EVEN = Tactics(stay_k=0.8)
DEEP = tuple(Tactics(0.55, True, minutes) for minutes in (0, 7, 10, 15, 25))
_HALVINGS, _ROW_HALVINGS = 11, 3


@dataclass(frozen=True)
class Answer:
    schedule: Schedule
    """The schedule's event asks for less than was wanted, where that was out of reach."""
    tactics: Tactics
    limited_by: frozenset[str] = frozenset()
    """The standards that a larger shed would miss."""


def schedule(event: Event, cluster: Executor = IN_PROCESS) -> Answer:
    """A shed that is out of reach is cut to the highest level that can be held."""
    fleet = ShardedFleet(event, cluster)
    unshed: Standards | None = None
    for tactics in EVEN, *DEEP:
        result = fleet.schedule(event.shed_kw, tactics)
        if standards_of(event).missed_by(result.measured) - {"error_kw", "shortfall_kw"}:
            unshed = unshed or _unshed(fleet)
        if not standards_of(event, unshed).missed_by(result.measured):
            return Answer(result, tactics)
    most_kw = min(float(np.nanmax(event.shed_kw)), float(event.baseline_kw.max()))
    return _highest(fleet, lambda kw: np.minimum(event.shed_kw, kw), most_kw)


def capacity(event: Event, cluster: Executor = IN_PROCESS) -> Answer:
    """The largest multiple of the event's shed that can be held."""
    shape = event.shed_kw / np.nanmax(event.shed_kw)
    asks = shape > 0
    most_kw = float((event.baseline_kw[asks] / shape[asks]).min())
    return _highest(ShardedFleet(event, cluster), lambda kw: kw * shape, most_kw)


def most_in_each_row(event: Event) -> Floats:
    """Row after row, the largest shed that the rows before it leave room for. The recovery is not considered."""
    stack, rooms, sheds_kw = Stack(event, DEEP[0]), Rooms(event.physics, event.state), []
    for minutes in event.physics.conditions.row_minutes.tolist():
        baseline_kw, first = event.baseline_kw[rooms.minute], rooms.minute
        if not event.is_shedding[first:].any():
            break
        if not event.is_shedding[first]:
            stack.run(rooms, np.zeros(minutes))
            continue
        least_kw = stack.run(copy.copy(rooms), np.zeros(minutes))[1]
        low_kw, high_kw, held = least_kw.mean(), least_kw.max(), None
        for _ in range(_ROW_HALVINGS):
            power_kw, fork = (low_kw + high_kw) / 2, copy.copy(rooms)
            missed_kw = np.abs(stack.run(fork, np.full(minutes, power_kw))[1] - power_kw).mean()
            if missed_kw <= event.asking(event.shed_kw * 0 + baseline_kw - power_kw).allowed_error_kw:
                high_kw, held = power_kw, fork
            else:
                low_kw = power_kw
        if held is None:
            stack.run(held := rooms, np.full(minutes, high_kw))
        rooms = held
        sheds_kw.append(max(baseline_kw - high_kw, 0.0))
    return np.array(sheds_kw)


def _unshed(fleet: ShardedFleet) -> Standards:
    return fleet.schedule(0 * fleet.event.shed_kw, DEEP[-2]).measured


def _highest(fleet: ShardedFleet, shed_at: Callable[[float], Floats], most_kw: float) -> Answer:
    unshed, held_kw = _unshed(fleet), 0.0
    best = Answer(fleet.schedule(shed_at(0), EVEN), EVEN)
    for tactics in DEEP:
        low_kw, high_kw, last_missed = held_kw, most_kw, set()
        for _ in range(_HALVINGS):
            # Rounded, so that a figure that is printed and read again gives this very schedule.
            kw = round((low_kw + high_kw) / 2, 4)
            result = fleet.schedule(shed_at(kw), tactics)
            if missed := standards_of(result.event, unshed).missed_by(result.measured):
                high_kw, last_missed = kw, missed
            else:
                low_kw, best = kw, Answer(result, tactics)
        held_kw = low_kw
        if "starts_per_hour" not in last_missed:
            break
    return replace(best, limited_by=frozenset(last_missed))
