"""The paper's particle swarm, with its penalty schedule."""

from collections.abc import Callable

import numpy as np

from aggregator.programs.incentives.problem import Problem, Tried
from hearth_runtime.slots import Floats

PARTICLES, ITERATIONS, _PULL, _TOP_SPEED = 20, 100, 2.0, 0.15
# The paper does not give the inertia.
_INERTIA = np.linspace(0.9, 0.4, ITERATIONS)
# The schedule is weighed against costs of the size of the paper's, and a miss is a share of the target. In kW the
# first penalties would already pin the swarm to the first offer that meets the target.
_PAPER_COST = 1500.0


def common_offer(problem: Problem, rng: np.random.Generator) -> Tried:
    middle = problem.tried(np.full((1, 1, 2), 0.5))
    unit_cost = max(float(middle.cost.sum() / max(middle.kw.sum(), 1e-9)), 1e-9)

    def cost_and_miss(shares: Floats) -> tuple[Floats, Floats]:
        tried = problem.tried(shares)
        cost, kw = (each.sum(axis=0)[None] / problem.target_kw for each in (tried.cost, tried.kw))
        return _PAPER_COST * cost / unit_cost, np.abs(kw - 1)

    def worth_and_overspend(shares: Floats) -> tuple[Floats, Floats]:
        tried = problem.tried(shares)
        cost, kw = (each.sum(axis=0)[None] / problem.hourly_budget for each in (tried.cost, tried.kw))
        return -_PAPER_COST * kw * unit_cost, np.maximum(cost - 1, 0)

    found = problem.tried(_fly(cost_and_miss, 1, rng)[:, None])
    is_affordable = found.cost.sum() <= problem.hourly_budget
    return found if is_affordable else problem.tried(_fly(worth_and_overspend, 1, rng)[:, None])


def best_for_each(problem: Problem, worth: float, rng: np.random.Generator) -> Floats:
    """A swarm for each home."""

    def net_cost(shares: Floats) -> tuple[Floats, Floats]:
        tried = problem.tried(shares)
        return tried.cost - worth * tried.kw, np.zeros_like(tried.kw)

    return _fly(net_cost, len(problem.tried(np.zeros((1, 1, 2))).kw), rng)


def penalty(miss: Floats, iteration: int) -> Floats:
    weight = np.select([miss <= 0.001, miss <= 0.1, miss < 1], [10, 20, 100], 300)
    return np.asarray(iteration**1.5 * weight * miss ** np.where(miss < 1, 1, 2))


def _fly(judge: Callable[[Floats], tuple[Floats, Floats]], swarms: int, rng: np.random.Generator) -> Floats:
    """Each swarm's best place. The penalty grows, so old bests are weighed again in each iteration."""
    places = rng.random((swarms, PARTICLES, 2))
    speeds, best = rng.uniform(-_TOP_SPEED, _TOP_SPEED, places.shape), places.copy()
    best_cost, best_miss = np.full((swarms, PARTICLES), np.inf), np.zeros((swarms, PARTICLES))
    for iteration, inertia in enumerate(_INERTIA, start=1):
        cost, miss = judge(places)
        better = cost + penalty(miss, iteration) < best_cost + penalty(best_miss, iteration)
        best[better], best_cost[better], best_miss[better] = places[better], cost[better], miss[better]
        leaders = best[np.arange(swarms), (best_cost + penalty(best_miss, iteration)).argmin(axis=1)]
        own, shared = _PULL * rng.random((2, *places.shape))
        speeds = inertia * speeds + own * (best - places) + shared * (leaders[:, None] - places)
        speeds = speeds.clip(-_TOP_SPEED, _TOP_SPEED)
        places = (places + speeds).clip(0, 1)
        # A particle at a bound sets off anew. The early, cheap corner would else hold the whole swarm.
        speeds = np.where(places % 1 == 0, rng.uniform(-_TOP_SPEED, _TOP_SPEED, places.shape), speeds)
    return np.asarray(leaders)
