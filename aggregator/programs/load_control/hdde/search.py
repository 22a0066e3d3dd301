"""History-driven differential evolution over vectors of bits."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aggregator.programs.load_control.hdde.tree import FitnessTree
from aggregator.programs.load_control.units import Flags
from hearth_runtime.slots import Floats

CROSSOVER, GLOBAL_SHARE = 0.8, 0.1

Repair = Callable[[Flags], tuple[Flags, Floats]]
"""Makes each row of a population feasible, and gives its cost."""


@dataclass(frozen=True)
class Search:
    population: int = 200
    generations: int = 800
    groups: int | None = None
    seed: int = 0


def evolve(repair: Repair, size: int, search: Search, rng: np.random.Generator) -> Flags:
    count, tree = search.population, FitnessTree(rng)
    # Each has a density of its own. With even odds, minimum run times leave every one of them nearly always on.
    population = rng.random((count, size), np.float32) < rng.random((count, 1)) ** 2
    costs = repair(population)[1]
    paths = [tree.add(*pair) for pair in zip(population, costs.tolist(), strict=True)]
    for _ in range(search.generations):
        bases = np.stack(
            [
                tree.best_of_unexplored(size) if is_global else tree.best_near(path, size)
                for path, is_global in zip(paths, (rng.random(count) < GLOBAL_SHARE).tolist(), strict=True)
            ]
        )
        first, second = (population[rng.permutation(count)] for _ in range(2))
        # This is base + F (first - second), rounded to a bit, for the paper's F of 0.7.
        mutants = (first > second) | (bases & (first >= second))
        crosses = rng.integers(0, 256, (count, size), np.uint8) < round(256 * CROSSOVER)
        trials = (mutants & crosses) | (population & ~crosses)
        # Individuals breed as they were before repair. Crossing repaired ones piles up minimum runs, and stalls.
        for at, cost in enumerate(repair(trials)[1].tolist()):
            path = tree.add(trials[at], cost)
            if cost <= costs[at]:
                population[at], costs[at], paths[at] = trials[at], cost, path
    return np.asarray(repair(population)[0][costs.argmin()])
