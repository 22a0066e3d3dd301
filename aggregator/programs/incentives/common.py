"""The default search for one offer to all homes: a grid, and finer grids around its best point."""

import numpy as np

from aggregator.programs.incentives.problem import Problem, Tried, grid
from hearth_runtime.slots import Floats

_FIRST_POINTS, _FINER_POINTS, _ROUNDS = 9, 5, 5
NEAR_THE_MOST = 0.998
"""Where the target is out of reach, the last sliver of the most is not worth any price."""


def zoom(problem: Problem) -> Tried:
    centre, reach, points = np.full(2, 0.5), 0.5, _FIRST_POINTS
    target_kw = None
    for _ in range(_ROUNDS):
        low = np.clip(centre - reach, 0, 1 - 2 * reach)
        shares = grid(*np.linspace(low, low + 2 * reach, points).T)
        tried = problem.tried(shares.reshape(1, -1, 2))
        sums = np.stack([tried.kw.sum(axis=0), tried.cost.sum(axis=0)], axis=-1).reshape(shares.shape)
        if target_kw is None:
            most_kw = float(sums[..., 0].max())
            target_kw = (
                problem.target_kw if problem.target_kw <= most_kw else most_kw - (1 - NEAR_THE_MOST) * abs(most_kw)
            )
        centre = _best(np.concatenate([shares, sums], axis=-1), target_kw, problem.hourly_budget)
        reach, points = 2 * reach / (points - 1), _FINER_POINTS
    return problem.tried(centre[None, None])


def _best(nodes: Floats, target_kw: float, budget: float) -> Floats:
    """A node is two shares, kW and cost. The best offer is one of them, or where an edge crosses a limit."""
    ends = [
        np.vstack([a.reshape(-1, 4), b.reshape(-1, 4)])
        for a, b in ((nodes[1:], nodes[:, 1:]), (nodes[:-1], nodes[:, :-1]))
    ]
    points = [nodes.reshape(-1, 4)]
    for column, level in (2, target_kw), (3, budget):
        crosses = (ends[0][:, column] > level) != (ends[1][:, column] > level)
        near, far = ends[0][crosses], ends[1][crosses]
        points.append(near + (far - near) * ((level - near[:, column]) / (far - near)[:, column])[:, None])
    *shares, kw, cost = np.vstack(points).T
    over_budget, short_kw = np.maximum(cost - budget * (1 + 1e-9), 0), np.maximum(target_kw - 1e-9 - kw, 0)
    return np.array(shares)[:, np.lexsort((cost, short_kw, over_budget))[0]]
