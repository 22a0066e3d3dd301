"""Keeps batteries to the trades with the grid that their owners and their inverters allow."""

import numpy as np

from edge_agent.planning.problem import Problem
from sparse_lp.program import Floats, Indices, Signed


def add_trade_rules(problem: Problem) -> None:
    """Once the power balance is in."""
    program, grid = problem.program, problem.grid
    if charging := problem.from_production:
        # charging <= production
        makers = [parts for parts in problem.parts.values() if parts.produces]
        rows = program.rows(problem.slots, -np.inf, np.maximum(-sum(parts.fixed_kw for parts in makers), 0))
        for variables in charging.values():
            program.add(rows, variables)
        for parts in makers:
            parts.add_power(program, rows)
    for flows, exchange, side in (problem.for_the_home, grid.negative, 0), (problem.from_surplus, grid.positive, 1):
        if flows:
            _keep_apart(problem, flows, exchange, side)


def _keep_apart(problem: Problem, flows: dict[str, Indices], exchange: Indices, side: int) -> None:
    """No discharge beside an export (side 0), or no charge beside an import (side 1)."""
    program, sign = problem.program, 2 * side - 1
    others = [parts for name, parts in problem.parts.items() if name not in flows]

    def most_kw(direction: int) -> Floats:
        """That the rest of the home can draw (1) or give (-1)."""
        reach_kw = sum(parts.reach_kw[(direction + 1) // 2] for parts in others)
        return np.asarray(np.maximum(direction * (problem.fixed_kw + reach_kw), 0))

    flow_kw, exchange_kw = most_kw(-sign), most_kw(sign)
    for parts, bound_kw in (list(flows.values()), flow_kw), ([exchange], exchange_kw):
        rows = program.rows(problem.slots, -np.inf, bound_kw)
        for variables in parts:
            program.add(rows, variables)
    for variables in flows.values():
        program.keep_one_way(Signed(variables, exchange), (flow_kw > 0) & (exchange_kw > 0))
