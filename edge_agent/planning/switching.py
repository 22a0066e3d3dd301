"""When to run a unit that is either on or off, and must stay so for a while."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from edge_agent.planning.heat import PlannedHeat
from edge_agent.planning.problem import GRID_LIMIT_WEIGHT, Problem
from sparse_lp.program import Fixing, Floats, Indices, Mask, Program, Solution

_LEVELS_ACROSS_BAND = 16
_ROUNDING = 1e-9
# The guard holds minimum times to the second. A plan may be a cycle early, or it would lose a slot at each switch.
SLACK_SECONDS = 90


@dataclass(frozen=True)
class RunTimes:
    running: bool
    held_until: float
    """The epoch second before which it cannot switch."""
    min_on_seconds: float
    min_off_seconds: float

    def held_slots(self, starts: Floats) -> int:
        return int(np.searchsorted(starts, self.held_until - SLACK_SECONDS))


@dataclass(frozen=True)
class OnOff:
    problem: Problem
    name: str
    power: Indices
    grid_kw: float
    """What running adds to the grid power. Its size is the value of `power` when on."""
    running_cost: Floats
    times: RunTimes
    heat: PlannedHeat

    def roundings(self, relaxed: Solution) -> list[Fixing]:
        power_kw = np.where(self._cheapest_pattern(relaxed), abs(self.grid_kw), 0.0)
        return [Fixing(self.power[: len(power_kw)], power_kw, power_kw)]

    def make_exact(self, program: Program, values: Floats) -> None:
        """on[t] - on[t-1] <= on[later] while a start at t holds, and likewise for a stop."""
        on, slots = program.binaries(values[self.power] > abs(self.grid_kw) / 2), np.arange(len(self.power))
        link = program.rows(len(on), 0, 0)
        program.add(link, self.power)
        program.add(link, on, -abs(self.grid_kw))
        before = program.variables(1, self.times.running, self.times.running)
        previous, (after_stop, after_start, first_free) = np.append(before, on[:-1]), self._free_slots()
        program.add(program.rows(first_free, self.times.running, self.times.running), on[:first_free])
        for free, low, high in (after_start, -np.inf, 0), (after_stop, -1, np.inf):
            for later in range(1, int((free - slots).max())):
                at = slots[slots + later < free]
                rows = program.rows(len(at), low, high)
                program.add(rows, on[at])
                program.add(rows, previous[at], -1)
                program.add(rows, on[at + later], -1)

    def _free_slots(self) -> tuple[Indices, Indices, int]:
        """The first slot in which it may switch again after a stop or a start in each slot, and to begin with."""
        starts, times = self.problem.horizon.edges[:-1], self.times
        after_stop, after_start = (
            np.searchsorted(starts, starts + seconds - SLACK_SECONDS * (starts == starts[0]) - 1)
            for seconds in (times.min_off_seconds, times.min_on_seconds)
        )
        return after_stop, after_start, times.held_slots(starts)

    def _cheapest_pattern(self, relaxed: Solution) -> Mask:
        """Dynamic programming forward, at the relaxation's marginal prices for power and for heat in store.

        Of the patterns that reach about the same level and are bound alike, only the cheapest goes on.
        """
        store, (below_cost, above_cost) = self.heat.store, self.heat.miss_costs
        costs = costs_of_running(self.problem, self.name, self.grid_kw, relaxed) + self.running_cost
        worth = -np.stack([relaxed.row_duals[rows] for rows in self.heat.rows], axis=1)
        # The dual holds this slot's band as well as the future, and only the future is worth anything afterwards.
        worth = np.append(np.einsum("ts,tsk->tk", worth[1:], store.carry[1:]), [store.final_value], axis=0)
        after_stop, after_start, first_free = self._free_slots()
        pushes = store.per_kw * abs(self.grid_kw)
        level_step = max(float(np.median(store.high - store.low)), 1e-3) / _LEVELS_ACROSS_BAND
        start_cost = self.problem.start_cost(abs(self.grid_kw))
        states, spent = store.start[None], np.zeros(1)
        on, free, trail = np.array([self.times.running]), np.array([first_free]), []
        for slot, cost in enumerate(costs[: self.problem.switched_slots]):
            switching = np.flatnonzero(free <= slot)
            parents = np.concatenate([np.arange(len(on)), switching])
            free = np.concatenate([free, np.where(on[switching], after_stop[slot], after_start[slot])])
            on = np.concatenate([on, ~on[switching]])
            states = (states @ store.carry[slot].T + store.drift[slot])[parents] + on[:, None] * pushes[slot]
            level = states[:, 0]
            spent = spent[parents] + cost * on
            spent[len(parents) - len(switching) :] += start_cost * on[len(parents) - len(switching) :]
            spent += below_cost[slot] * np.maximum(store.low[slot] - level, 0)
            spent += above_cost[slot] * np.maximum(level - store.high[slot], 0)
            spent[level > self.heat.ceiling[slot] + _ROUNDING] = np.inf
            place = np.clip((level - store.low[slot]) // level_step, -8, 4 * _LEVELS_ACROSS_BAND)
            kind = (np.maximum(free - slot, 1) * 2 + on) * 128 + place
            by_merit = np.argsort(spent - states @ worth[slot], kind="stable")
            kept = by_merit[np.unique(kind[by_merit], return_index=True)[1]]
            states, spent, on, free = states[kept], spent[kept], on[kept], free[kept]
            trail.append((parents[kept], on))
        at, pattern = int(np.argmin(spent - states @ worth[len(trail) - 1])), []
        for parents, on in reversed(trail):
            pattern.append(on[at])
            at = parents[at]
        return np.array(pattern[::-1])


def costs_of_running(problem: Problem, name: str, kw: Floats | float, relaxed: Solution) -> Floats:
    """What it adds to the bill, and to the penalties of limits, if the device adds `kw` to a slot's grid power."""
    own, hours = problem.parts[name], problem.horizon.hours
    others_min_kw = problem.fixed_kw + problem.flexible_min_kw - own.reach_kw[0]
    others_max_kw = problem.fixed_kw + problem.flexible_max_kw - own.reach_kw[1]
    earlier = takewhile(lambda parts: parts is not own, problem.parts.values())
    settled_kw = sum(
        parts.power_kw(relaxed) - parts.fixed_kw - parts.reach_kw[0]
        for parts in earlier
        if parts.choices and not parts.producers
    )
    rooms_kw = [(problem.limits.min_kw - others_max_kw, problem.limits.max_kw - others_min_kw - settled_kw)]
    for circuit in (each for each in problem.circuits if name in each.devices):
        low_kw, high_kw = _others_kw(problem, circuit.devices, name, relaxed)
        rooms_kw.append((circuit.min_kw - high_kw, circuit.max_kw - low_kw))
    past_kw = np.max([np.where(np.asarray(kw) > 0, kw - high, low - kw) for low, high in rooms_kw], axis=0)
    penalty = GRID_LIMIT_WEIGHT * problem.price_scale * hours * np.clip(past_kw, 0, np.abs(kw))
    price = relaxed.row_duals[problem.balance]
    cost = price * kw
    if np.allclose(others_min_kw, problem.fixed_kw):
        # With no battery to smooth it, a start can turn export into import, which no marginal price shows.
        buy, sell = problem.horizon.import_price * hours, problem.horizon.export_price * hours
        off_kw = relaxed.net(problem.grid) - own.power_kw(relaxed)
        on_bill, off_bill = (grid_kw * np.where(grid_kw > 0, buy, sell) for grid_kw in (off_kw + kw, off_kw))
        cost = on_bill - off_bill + (price - np.clip(price, np.minimum(sell, buy), np.maximum(sell, buy))) * kw
    return np.asarray(cost + penalty)


def _others_kw(problem: Problem, members: Sequence[str], name: str, relaxed: Solution) -> Floats:
    """The least and the most of a circuit's other devices. Those that come first have had their choices settled.

    The rest can stop, but are not counted on to do more than in the relaxation, since a battery may be empty.
    """
    range_kw, is_settled = np.zeros((2, problem.slots)), True
    for other, parts in problem.parts.items():
        is_settled = is_settled and other != name
        if other != name and other in members:
            power_kw, reach_kw = parts.power_kw(relaxed), parts.fixed_kw + parts.reach_kw
            stopped_kw = np.clip([np.minimum(power_kw, 0), np.maximum(power_kw, 0)], *reach_kw)
            range_kw += power_kw if is_settled and parts.choices else stopped_kw
    return range_kw
