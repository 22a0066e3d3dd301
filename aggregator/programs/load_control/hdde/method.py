"""The paper's two problems. Groups are planned on their mean home, and each home then keeps its own limits."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aggregator.programs.load_control.event import Event, Schedule
from aggregator.programs.load_control.hdde.groups import group
from aggregator.programs.load_control.hdde.search import Search, evolve
from aggregator.programs.load_control.limits import Limits
from aggregator.programs.load_control.physics import Physics, Rooms, thermostat_kw
from aggregator.programs.load_control.stack import Committed, Stack
from aggregator.programs.load_control.stack_method import EVEN
from aggregator.programs.load_control.units import Flags
from hearth_runtime.slots import Floats

Cost = Callable[[Floats], Floats]
"""From each individual's shed in each minute of the window."""


@dataclass(frozen=True)
class GroupSchedule:
    schedule: Schedule
    wanted_on: Flags
    """What its group asked of each unit, before the home's own limits."""


def schedule(event: Event, search: Search) -> GroupSchedule:
    asked_kw = event.shed_kw[_window(event)]
    return _solve(event, lambda shed_kw: np.nansum(np.abs(shed_kw - asked_kw), axis=1), search)


def most_energy(event: Event, search: Search) -> GroupSchedule:
    return _solve(event, lambda shed_kw: -shed_kw.sum(axis=1), search)


def steadiest(event: Event, search: Search) -> GroupSchedule:
    """Raises the lowest row's shed."""
    rows = event.physics.conditions.row_of_minute[_window(event)]
    starts = np.flatnonzero(np.diff(rows, prepend=-1))
    minutes = np.diff(starts, append=len(rows))
    return _solve(event, lambda shed_kw: -(np.add.reduceat(shed_kw, starts, axis=1) / minutes).min(axis=1), search)


def _window(event: Event) -> slice:
    shedding = np.flatnonzero(event.is_shedding)
    return slice(int(shedding[0]), int(shedding[-1]) + 1)


def _solve(event: Event, cost: Cost, search: Search) -> GroupSchedule:
    """The paper has no lead and no recovery, so the priority stack runs those."""
    stack, rooms, window = Stack(event, EVEN), Rooms(event.physics, event.state), _window(event)
    before = stack.run(rooms, np.zeros(window.start))
    wanted_on = _switch_groups(event, rooms, cost, search)
    during = stack.run(rooms, np.zeros(len(wanted_on)), Committed(wanted_on, np.full(len(rooms.on), np.inf)))
    after = stack.run(rooms, np.zeros(len(event.shed_kw) - window.stop))
    on, power_kw = (np.concatenate(parts) for parts in zip(before, during, after, strict=True))
    return GroupSchedule(Schedule(event, on, power_kw, rooms.state), np.concatenate([before[0], wanted_on, after[0]]))


def _switch_groups(event: Event, rooms: Rooms, cost: Cost, search: Search) -> Flags:
    units, window, left = event.physics.units, _window(event), event.left_to_thermostat
    rng = np.random.default_rng(search.seed)
    conditions = event.physics.conditions.between(window.start, window.stop)
    wanted_on = np.zeros((conditions.minutes, len(units)), bool)
    if left.all():
        return wanted_on
    left_kw = thermostat_kw(Physics(units.only(left), conditions.only(left)), rooms.state.only(left))
    groups = group(Physics(units.only(~left), conditions.only(~left)), rooms.state.only(~left), search.groups, rng)
    count, copies = len(groups.units), np.tile(np.arange(len(groups.units)), search.population)
    physics, start = Physics(groups.units.only(copies), groups.conditions.only(copies)), groups.state.only(copies)
    limits = Limits(physics, np.zeros(len(copies), bool))

    def repair(population: Flags) -> tuple[Flags, Floats]:
        """A group is run if its minimum time or its mean comfort calls for it."""
        on, mean_rooms = population.reshape(search.population, -1, count).swapaxes(0, 1).copy(), Rooms(physics, start)
        for wanted in on.reshape(len(on), -1):
            must_run, is_free = limits(mean_rooms)
            wanted[:] = must_run | (wanted & is_free)
            mean_rooms.advance(wanted)
        shed_kw = event.baseline_kw[window] - left_kw - (on @ groups.rated_kw).T
        return on.swapaxes(0, 1).reshape(search.population, -1), cost(shed_kw)

    best = evolve(repair, conditions.minutes * count, search, rng)
    wanted_on[:, ~left] = best.reshape(-1, count)[:, groups.of_unit]
    return wanted_on
