"""Finds the reduction that leaves the home best off, within all that the resident wishes."""

from dataclasses import dataclass

import numpy as np

from edge_agent.planning.plan import GridBounds, Plan
from edge_agent.planning.planner import HomePlanner
from hearth_runtime.slots import Floats
from protocol.incentives.messages import Incentive

WORTH_PLEDGING_KW = 0.05
_LEVELS = 6


@dataclass(frozen=True)
class Bid:
    grid_kw: Floats
    """In the event's slots."""
    reduction_kw: float
    moved_kw: float
    cost: float
    is_the_most: bool


def weigh(offer: Incentive, planner: HomePlanner, slots: slice, others: GridBounds, asking_price: float) -> Bid | None:
    """None if the home has nothing to steer, since it could then be below its baseline only by chance.

    Pay that grows faster than the reduction is no linear program, so some levels are each planned and compared.
    `others` are the bounds of other pledges, and `asking_price` is the resident's least gain for each kWh moved.
    """
    free = planner.plan(others)
    if (free.grid_kw - free.reach.min_kw).max() < WORTH_PLEDGING_KW:
        return None

    def reduction_kw(plan: Plan) -> float:
        return offer.baseline_kw - float(plan.grid_kw[slots].mean())

    def held_to(level_kw: float) -> Plan:
        max_kw = others.max_kw.copy()
        max_kw[slots] = offer.baseline_kw - level_kw
        return planner.plan(GridBounds(others.min_kw, max_kw))

    def gain(plan: Plan) -> float:
        moved_kwh = max(reduction_kw(plan) - reduction_kw(free), 0) * offer.hours
        # Up to a rounding's noise, a bound cannot make a plan cheaper.
        return offer.earnings(reduction_kw(plan)) - max(plan.cost - free.cost, 0) - asking_price * moved_kwh

    cap_kw = np.inf if offer.most_kw is None else offer.most_kw
    deepest = held_to(min(offer.baseline_kw - float(free.reach.min_kw[slots].min()), cap_kw))
    least_kw, most_kw, plans = max(reduction_kw(free), 0), min(reduction_kw(deepest), cap_kw), [free]
    if most_kw > least_kw + WORTH_PLEDGING_KW:
        step_kw = (most_kw - least_kw) / _LEVELS
        plans += [deepest, *(held_to(least_kw + level * step_kw) for level in range(1, _LEVELS + 1))]
        around_kw = reduction_kw(max(plans, key=gain)) + np.array([-0.5, 0.5]) * step_kw
        plans += [held_to(kw) for kw in around_kw if least_kw < kw < most_kw]
    best = max(plans, key=gain)
    pledged_kw = min(max(reduction_kw(best), 0), cap_kw)
    moved_kw, cost = max(reduction_kw(best) - reduction_kw(free), 0), max(best.cost - free.cost, 0)
    return Bid(best.grid_kw[slots], pledged_kw, moved_kw, cost, pledged_kw >= most_kw - WORTH_PLEDGING_KW)
