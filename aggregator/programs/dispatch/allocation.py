"""Splits bounds on the fleet's power among homes at least cost: exactly for a few, and decomposed for many."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from aggregator.programs.dispatch.decomposed.method import decomposed_allocation
from aggregator.programs.dispatch.exact import exact_allocation
from aggregator.programs.dispatch.flex import Allocation, Ask, HomeFlex, StorageFlex, planned_grid_kw
from hearth_runtime.slots import Floats
from sparse_lp.solver import SolverError

__all__ = ["Allocation", "Ask", "HomeFlex", "StorageFlex", "allocation", "plans_fit", "share_bounds"]

MOST_EXACT_HOMES = 100
"""Up to about here, one linear program is the quicker way."""


def allocation(homes: Sequence[HomeFlex], ask: Ask) -> Allocation:
    if plans_fit(homes, ask):
        storage_kw = [[each.planned_kw for each in home.storages] for home in homes]
        return Allocation(planned_grid_kw(homes, len(ask.max_kw)), storage_kw)
    if len(homes) <= MOST_EXACT_HOMES:
        with suppress(SolverError):
            return exact_allocation(homes, ask)
    return decomposed_allocation(homes, ask).allocation


def plans_fit(homes: Sequence[HomeFlex], ask: Ask) -> bool:
    if not homes:
        return True
    if ask.price is not None or ask.miss_kw(planned_grid_kw(homes, len(ask.max_kw)).sum(axis=0)).any():
        return False
    return all(home.reach_now_kw[0] <= home.planned_kw[0] <= home.reach_now_kw[1] for home in homes)


def share_bounds(allocated_kw: Floats, uncertainty_kw: Floats, min_kw: Floats, max_kw: Floats) -> tuple[Floats, Floats]:
    """Bounds for each home that add up to the fleet's. The less certain a home's load, the more of the room it gets."""
    weights = uncertainty_kw + 0.05
    shares = weights / weights.sum(axis=0)
    total_kw = allocated_kw.sum(axis=0)
    return (
        allocated_kw - shares * np.maximum(total_kw - min_kw, 0),
        allocated_kw + shares * np.maximum(max_kw - total_kw, 0),
    )
