"""The customers of Lu, Hong and Zhang's paper, who cut part of their load as the price rises above wholesale.

The paper only plots their demand and its wholesale prices. These have the same size, and an evening peak.
"""

import numpy as np

from aggregator.programs.pricing.retail.model import Customers
from hearth_runtime.slots import Floats

HOURS = np.arange(24)
ELASTICITY = np.array([-0.3] * 12 + [-0.5] * 4 + [-0.7] * 5 + [-0.5] * 3)
ALPHAS, BETA, REDUCTION_RANGE = (0.8, 0.5, 0.3), 0.1, (0.1, 0.5)
_WHOLESALE_CENTS = 1.6, 8.2 / 1.5
"""So that the prices run from 2.4 to 8.2, as in the paper."""


def _bump(at: Floats | float, width: float) -> Floats:
    return np.asarray(np.exp(-0.5 * ((HOURS - at) / width) ** 2))


def wholesale_cents() -> Floats:
    shape = _bump(17.5, 3) + 0.35 * _bump(10, 3) - 0.1 * _bump(3, 2)
    return np.interp(shape, [shape.min(), shape.max()], _WHOLESALE_CENTS)


def draw_customers(count: int, rng: np.random.Generator, size_kw: float = 10.0) -> Customers:
    """By customer and hour of the day."""

    def demand_kw(share: float) -> Floats:
        shape = (
            0.6 + 0.3 * _bump(rng.uniform(7, 9, (count, 1)), 1.5) + 0.7 * _bump(rng.uniform(17, 20, (count, 1)), 2.5)
        )
        return share * size_kw * rng.uniform(0.7, 1.3, (count, 1)) * shape

    same = ELASTICITY, np.resize(ALPHAS, count)[:, None], BETA, *REDUCTION_RANGE
    return Customers(demand_kw(1.2), demand_kw(0.8), *(np.broadcast_to(each, (count, 24)) for each in same))
