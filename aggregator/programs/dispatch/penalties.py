"""What it costs to miss a request. Both ways of splitting use these terms, so they solve the same problem."""

from dataclasses import dataclass

import numpy as np

from aggregator.programs.dispatch.tree import AskTree
from hearth_runtime.slots import Floats

# In multiples of the dearest price: the reserve outranks any saving, the request outranks the reserve, and
# what a home can still reach in the present slot outranks the request.
RESERVE_WEIGHT, REQUEST_WEIGHT, REACH_WEIGHT = 3, 20, 100
RISING_COST, BEYOND_OWN_PLANS_COST = (1, 1.3, 1.6, 1.9), 3
_LEAST_DEAREST_PRICE = 0.01


def miss_price(dearest: float, slots: int) -> Floats:
    """An early miss costs more: a late one may never come."""
    return max(dearest, _LEAST_DEAREST_PRICE) * np.linspace(1.2, 1, slots)


@dataclass(frozen=True)
class Penalty:
    """A convex function of each group's power in each slot, in straight pieces. It is in kW times a price.

    At one flat price, a request out of reach would be met in some slots at the expense of a far larger miss in others.
    So the price rises with the miss. Beyond what the homes' own plans miss by, it is higher than any gain elsewhere,
    and so no slot gets worse than it would be with no request.
    """

    edges_kw: Floats
    """By edge, group and slot, rising."""
    prices: Floats
    """The slope between each edge and the next."""

    @classmethod
    def of(cls, tree: AskTree, planned_kw: Floats, dearest: float, range_kw: Floats) -> "Penalty":
        """Over `range_kw`, and but for a constant if all of that misses."""
        min_kw, max_kw = np.maximum(tree.min_kw, -np.finfo(float).max), np.minimum(tree.max_kw, np.finfo(float).max)
        parts = np.arange(len(RISING_COST) + 1)[:, None, None] / len(RISING_COST)
        below_kw, above_kw = (
            np.minimum(parts * own_miss_kw.max(axis=1, keepdims=True), own_miss_kw)
            for own_miss_kw in (np.maximum(min_kw - planned_kw, 0), np.maximum(planned_kw - max_kw, 0))
        )
        edges_kw = np.vstack([range_kw[:1], min_kw - below_kw[::-1], tree.safe_kw, max_kw + above_kw, range_kw[1:]])
        edges_kw = np.maximum.accumulate(edges_kw.clip(*range_kw))
        weights = np.array([RESERVE_WEIGHT, *REQUEST_WEIGHT * np.array([*RISING_COST, BEYOND_OWN_PLANS_COST])])
        unpriced = weights[:, None, None] * np.outer([ask.weight for ask in tree.asks], miss_price(dearest, tree.slots))
        none = np.full((2, tree.slots), np.nan)
        given = np.stack([none if ask.miss_prices is None else ask.miss_prices for ask in tree.asks], axis=1)
        # No imbalance price may outrank a limit.
        below, above = np.fmin(given[:, None], unpriced)
        prices = np.vstack([-below[::-1], 0 * below[:1], above])
        is_used = np.diff(edges_kw, axis=0).any(axis=(1, 2))
        return cls(edges_kw[np.append(True, is_used)], prices[is_used])

    def at(self, totals_kw: Floats) -> Floats:
        """By group and slot."""
        starts_kw, ends_kw = self.edges_kw[:-1], self.edges_kw[1:]
        free_kw = np.where(self.prices < 0, ends_kw, starts_kw)
        return np.asarray((self.prices * (totals_kw.clip(starts_kw, ends_kw) - free_kw)).sum(axis=0))

    def least_less_paid(self, price: Floats) -> float:
        """The least that the penalty less `price` times the power can be: the groups' part of a lower bound."""
        gains = np.minimum(self.prices - price, 0) * np.diff(self.edges_kw, axis=0)
        return float((self.at(self.edges_kw[0]) - price * self.edges_kw[0] + gains.sum(axis=0)).sum())
