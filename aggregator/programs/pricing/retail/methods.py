"""Chooses a price level for each customer and step: by trying them all, or by Q-learning."""

from collections.abc import Iterator
from enum import StrEnum

import numpy as np

from aggregator.programs.pricing.retail.model import Customers, Menu
from aggregator.programs.pricing.retail.q_table import Levels, QTable

DISCOUNT, EXPLORING_SHARE = 0.9, 0.5
_MOST_EPISODES, _SETTLED_CHANGE = 50_000, 1e-9
_CELLS_AT_ONCE = 2**13


class RetailMethod(StrEnum):
    EXACT = "exact"
    Q_LEARNING = "q-learning"


def enumerate_levels(customers: Customers, menu: Menu, worst: bool = False) -> Levels:
    """The best of the levels that keep the bounds on reduction, or else come nearest to them."""
    at_once = max(_CELLS_AT_ONCE // len(menu.wholesale), 1)
    parts = (customers.take(slice(first, first + at_once)) for first in range(0, len(customers.alpha), at_once))
    return np.concatenate([_enumerated(part, menu, -1 if worst else 1) for part in parts])


def _enumerated(customers: Customers, menu: Menu, sign: int) -> Levels:
    chosen = np.zeros(customers.alpha.shape, np.intp)
    least_miss, best = np.full(chosen.shape, np.inf), np.full(chosen.shape, -np.inf)
    for level, (prices, is_offered) in enumerate(zip(menu.prices, menu.is_offered, strict=True)):
        answer, reward = menu.tried(customers, prices)
        reward *= sign
        wins = is_offered & ((answer.miss < least_miss) | ((answer.miss == least_miss) & (reward > best)))
        for kept, new in (chosen, level), (least_miss, answer.miss), (best, reward):
            np.copyto(kept, new, where=wins)
    return chosen


def q_learning(customers: Customers, menu: Menu, rng: np.random.Generator) -> Iterator[QTable]:
    """The table after each simulated day. It sees only how the customers answer, and ends when it has settled."""
    # The same price always gets the same answer here, so the newest is all that counts.
    table = QTable(len(customers.alpha), menu.is_offered, DISCOUNT, least_rate=1.0)
    full_kw = customers.critical_kw + customers.curtailable_kw
    stake = 2 * (np.abs(menu.prices).max() + np.abs(menu.wholesale)) * full_kw + customers.dissatisfaction(full_kw)
    sweep, before = round(2 * len(menu.prices) / EXPLORING_SHARE), table.values.copy()
    for episode in range(1, _MOST_EPISODES + 1):
        levels = table.choose(EXPLORING_SHARE, rng)
        answer, reward = menu.tried(customers, menu.at(levels))
        # Any miss costs more than a price can gain, and a nearer one costs less.
        table.learn(levels, reward - stake * (2 * (answer.miss > 0) + 1e3 * answer.miss))
        yield table
        if episode % sweep == 0:
            if np.allclose(table.values, before, rtol=_SETTLED_CHANGE, atol=0):
                return
            before = table.values.copy()


def choose_levels(customers: Customers, menu: Menu, method: RetailMethod, seed: int) -> Levels:
    if method == RetailMethod.EXACT:
        return enumerate_levels(customers, menu)
    *_, table = q_learning(customers, menu, np.random.default_rng(seed))
    return table.best
