"""Shares a part of what an event earned the operator among its homes, by what each of them moved."""

from collections.abc import Mapping
from decimal import Decimal
from itertools import accumulate, pairwise

from aggregator.settlement.measures import exact, money
from aggregator.settlement.rules import Rules

REVENUE = "revenue"
"""In the ledger, in the place of a programme."""


def shared_out(amount: Decimal, weights: Mapping[str, float], rules: Rules) -> dict[str, Decimal]:
    """The parts add up to the rounded amount. A weight at or below zero gets none."""
    names = sorted(name for name, weight in weights.items() if weight > 0)
    sums = list(accumulate(exact(weights[name]) for name in names))
    edges = [Decimal(0), *(money(amount * each / sums[-1], rules) for each in sums)]
    return {name: high - low for name, (low, high) in zip(names, pairwise(edges), strict=True)}
