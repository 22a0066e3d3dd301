"""What it costs to miss a request. Both ways of splitting use these terms, so they solve the same problem."""

from dataclasses import dataclass

import numpy as np

from aggregator.programs.dispatch.flex import Ask
from hearth_runtime.slots import Floats

# In multiples of the dearest price: the reserve outranks any saving, the request outranks the reserve, and
# what a home can still reach in the present slot outranks the request.
RESERVE_WEIGHT, REQUEST_WEIGHT, REACH_WEIGHT = 3, 20, 100
RISING_COST, BEYOND_REST_COST = (1, 1.3, 1.6, 1.9), 3
_LEAST_DEAREST_PRICE = 0.01


def miss_price(dearest: float, slots: int) -> Floats:
    """An early miss costs more: a late one may never come."""
    return max(dearest, _LEAST_DEAREST_PRICE) * np.linspace(1.2, 1, slots)


@dataclass(frozen=True)
class Penalty:
    """A convex function of the fleet's power in each slot, in straight pieces. It is in kW times a price."""

    edges_kw: Floats
    """By edge and slot, rising."""
    prices: Floats
    """The slope between each edge and the next."""

    @classmethod
    def of(cls, ask: Ask, at_rest_kw: Floats, dearest: float, range_kw: tuple[Floats, Floats]) -> "Penalty":
        """Over `range_kw`, and but for a constant if all of that misses."""
        parts = np.arange(len(RISING_COST) + 1)[:, None] / len(RISING_COST)
        min_kw, max_kw = np.maximum(ask.min_kw, -np.finfo(float).max), np.minimum(ask.max_kw, np.finfo(float).max)
        below_kw = min_kw - parts[::-1] * np.maximum(min_kw - at_rest_kw, 0)
        above_kw = max_kw + parts * np.maximum(at_rest_kw - max_kw, 0)
        edges_kw = np.vstack([range_kw[0], below_kw, max_kw - ask.reserve_kw, above_kw, range_kw[1]])
        rising = REQUEST_WEIGHT * np.array([*RISING_COST, BEYOND_REST_COST])
        weights = np.concatenate([-rising[::-1], [0, RESERVE_WEIGHT], rising])
        edges_kw = np.maximum.accumulate(edges_kw.clip(*range_kw))
        return cls(edges_kw, np.outer(weights, miss_price(dearest, len(at_rest_kw))))

    def at(self, total_kw: Floats) -> Floats:
        """By slot."""
        starts_kw, ends_kw = self.edges_kw[:-1], self.edges_kw[1:]
        free_kw = np.where(self.prices < 0, ends_kw, starts_kw)
        return np.asarray((self.prices * (total_kw.clip(starts_kw, ends_kw) - free_kw)).sum(axis=0))

    def least_less_paid(self, price: Floats) -> float:
        """The least that the penalty less `price` times the power can be: the fleet's part of a lower bound."""
        return float(np.min([self.at(kw) - price * kw for kw in self.edges_kw], axis=0).sum())
