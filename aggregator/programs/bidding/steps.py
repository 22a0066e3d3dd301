"""Prices what the suppliers can shed, and shares an instruction among them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from aggregator.programs.bidding.clearing import clear
from aggregator.programs.suppliers import Supply
from hearth_runtime.slots import Floats, to_wire
from protocol.messages.load_control import BidStep

MOST_STEPS = 32
_PRICE_UNIT = 1e-4


class Step(NamedTuple):
    price: float
    supplier: str
    shed_kw: Floats


def steps_of(supplies: Mapping[str, Supply], least_prices: Sequence[float]) -> list[Step]:
    """Each supply is split evenly over the prices. A part that costs more than its price is priced at its cost."""
    steps = []
    for name, supply in ((name, each) for name, each in supplies.items() if each.shed_kw.any()):
        costs = (np.ceil(np.maximum.accumulate(supply.costs) / _PRICE_UNIT - 1e-6) * _PRICE_UNIT).round(4)
        parts = np.maximum(np.repeat(sorted(least_prices), len(costs)), np.repeat(costs, len(least_prices)))
        prices, counts = np.unique(parts, return_counts=True)
        for price, share in zip(prices.tolist(), counts / len(parts), strict=True):
            steps.append(Step(price, name, np.floor(1000 * share * supply.shed_kw + 1e-6) / 1000))
    lowest = sorted({step.price for step in steps})[-MOST_STEPS:][:1]
    return [step._replace(price=max(step.price, *lowest)) for step in steps if step.shed_kw.any()]


def on_the_wire(steps: Sequence[Step]) -> tuple[BidStep, ...]:
    prices = sorted({step.price for step in steps})
    sums_kw = (np.sum([step.shed_kw for step in steps if step.price == price], axis=0) for price in prices)
    return tuple(BidStep(price=price, shed_kw=to_wire(kw)) for price, kw in zip(prices, sums_kw, strict=True))


def shares_kw(steps: Sequence[Step], instructed_kw: Floats) -> dict[str, Floats]:
    """By supplier, from the cheapest steps, as the system operator took them."""
    prices, names, steps_kw = map(np.array, zip(*steps, strict=True))
    taken_kw = clear(instructed_kw, prices, steps_kw).accepted_kw
    shares = {name: taken_kw[names == name].sum(axis=0).clip(0).round(3) for name in dict.fromkeys(names.tolist())}
    return {name: kw for name, kw in shares.items() if kw.any()}
