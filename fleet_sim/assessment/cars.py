"""The cars that an assessment adds. Each needs the same energy every night."""

import numpy as np

from hearth_runtime.slots import Floats

ARRIVES, LEAVES = 18, 7
NIGHT_HOURS = (LEAVES - ARRIVES) % 24


def hours_left(hour_of_day: float) -> float:
    """Until the cars leave, or 0 while they are away."""
    left_hours = (LEAVES - hour_of_day) % 24
    return left_hours if left_hours <= NIGHT_HOURS else 0


def charging_terms(needs_kwh: Floats, later_kwh: Floats, later_prices: Floats) -> tuple[Floats, Floats]:
    """What each car has to take now, and the price above which it would rather wait.

    The last two are by step and car: what it can count on getting in each step before it leaves, and at what price.
    """
    if not len(later_kwh):
        return needs_kwh, np.full(len(needs_kwh), np.inf)
    order, cars = np.argsort(later_prices, axis=0), np.arange(len(needs_kwh))
    dearest = (later_kwh[order, cars].cumsum(axis=0)[:-1] < needs_kwh).sum(axis=0)
    return (needs_kwh - later_kwh.sum(axis=0)).clip(0), later_prices[order[dearest, cars], cars]
