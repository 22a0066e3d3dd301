"""The paper's genetic algorithm: rank selection, uniform crossover, non-uniform mutation, and Deb's constraint rule."""

from collections.abc import Iterator

import numpy as np

from aggregator.programs.pricing.fleet.problem import Problem, Response
from hearth_runtime.slots import Floats

POPULATION, GENERATIONS = 100, 100
# The paper does not give these.
_ELITE, _MUTATED_SHARE, _NARROWING = 2, 0.2, 2.0


def evolve(
    problem: Problem, response: Response, rng: np.random.Generator, generations: int = GENERATIONS
) -> Iterator[Floats]:
    """Each generation's best prices."""
    genes, chance = rng.random((POPULATION, len(problem.wholesale))), np.arange(POPULATION, 0, -1.0)
    for generation in range(generations):
        genes = genes[problem.tried(genes, response).ranking]
        yield problem.prices_at(genes[0])
        mothers, fathers = genes[rng.choice(POPULATION, (2, POPULATION - _ELITE), p=chance / chance.sum())]
        children = np.where(rng.random(mothers.shape) < 0.5, mothers, fathers)
        # A gene moves toward one of its bounds, and less far as the generations pass.
        reach = 1 - rng.random(children.shape) ** ((1 - generation / generations) ** _NARROWING)
        moves = (rng.integers(2, size=children.shape) - children) * reach
        genes = np.vstack([genes[:_ELITE], children + moves * (rng.random(children.shape) < _MUTATED_SHARE)])
