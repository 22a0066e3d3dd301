"""Runs either search, for either kind of offer."""

from enum import StrEnum
from functools import partial

import numpy as np

from aggregator.programs.incentives import swarm
from aggregator.programs.incentives.common import zoom
from aggregator.programs.incentives.individual import split
from aggregator.programs.incentives.problem import Problem, Tried


class Method(StrEnum):
    GRID = "grid"
    PSO = "pso"


class Offers(StrEnum):
    COMMON = "common"
    INDIVIDUAL = "individual"


def search(problem: Problem, offers: Offers, method: Method, seed: int = 1) -> Tried:
    rng = np.random.default_rng(seed)
    if offers == Offers.COMMON:
        return zoom(problem) if method == Method.GRID else swarm.common_offer(problem, rng)
    return split(problem, None if method == Method.GRID else partial(swarm.best_for_each, rng=rng))
