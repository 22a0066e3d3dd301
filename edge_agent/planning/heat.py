"""A store of heat in the program."""

from dataclasses import dataclass

import numpy as np

from edge_agent.planning.heat_store import HeatStore
from edge_agent.planning.problem import Problem
from sparse_lp.program import Floats, Indices, Solution


@dataclass(frozen=True)
class PlannedHeat:
    store: HeatStore
    inside: Indices
    below: Indices
    above: Indices
    rows: list[Indices]
    miss_costs: tuple[Floats, Floats]
    ceiling: Floats
    """No plan takes the first state above this."""

    def levels(self, solution: Solution) -> Floats:
        """The first state, at the start and after each slot."""
        values = solution.values
        return np.append(self.store.start[0], values[self.inside] + values[self.above] - values[self.below])


def add_heat_store(
    problem: Problem,
    store: HeatStore,
    power: Indices,
    below: tuple[str, float, str],
    above: tuple[str, float, str],
    least_kw: Floats | None = None,
) -> PlannedHeat:
    """`below` and `above` give a miss its name, weight and words.

    With `least_kw`, the band's top is a physical limit: it is passed only as far as that power cannot help.
    """
    program, slots, states = problem.program, problem.slots, len(store.start)
    last = np.arange(slots) == slots - 1
    # The first state is its part inside the band, plus a miss above, less a miss below. That saves a row a slot.
    inside = program.variables(slots, store.low, store.high, -store.final_value[0] * last)
    ceiling = np.full(slots, np.inf) if least_kw is None else np.maximum(store.high, store.levels(least_kw))
    under, over = problem.level_miss(*below), problem.level_miss(*above, most=ceiling - store.high)
    parts = [[(inside, 1), (over, 1), (under, -1)]]
    parts += [[(program.variables(slots, -np.inf, np.inf, -value * last), 1)] for value in store.final_value[1:]]
    known = store.drift.copy()
    known[0] += store.carry[0] @ store.start
    all_rows = []
    for state in range(states):
        all_rows.append(rows := program.rows(slots, known[:, state], known[:, state]))
        program.add(rows, power, -store.per_kw[:, state])
        for variables, sign in parts[state]:
            program.add(rows, variables, sign)
        for source in range(states):
            for variables, sign in parts[source]:
                program.add(rows[1:], variables[:-1], -sign * store.carry[1:, state, source])
    costs = problem.misses[below[0]].cost, problem.misses[above[0]].cost
    return PlannedHeat(store, inside, under, over, all_rows, costs, ceiling)
