"""Splits bounds on the power of groups among their homes at least cost: exactly for a few, and decomposed for many."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from aggregator.programs.dispatch.decomposed.method import decomposed_allocation
from aggregator.programs.dispatch.exact import exact_allocation
from aggregator.programs.dispatch.flex import Allocation, Ask, HomeFlex, StorageFlex, planned_grid_kw
from aggregator.programs.dispatch.tree import AskTree, groups_of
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
    tree = AskTree(ask)
    if any(each.price is not None for each in tree.asks) or tree.miss_kw(tree.planned_kw(homes)).any():
        return False
    return all(home.reach_now_kw[0] <= home.planned_kw[0] <= home.reach_now_kw[1] for home in homes)


def share_bounds(homes: Sequence[HomeFlex], allocated_kw: Floats, uncertainty_kw: Floats, ask: Ask) -> Floats:
    """The least and the most for each home, which add up to no more than any group's.

    The less certain a home's load, the more of the room it gets.
    """
    tree, weights = AskTree(ask), uncertainty_kw + 0.05
    sides = np.array([-1, 1])[:, None, None]
    rooms_kw = np.maximum(sides * (tree.safe_kw - tree.totals(homes, allocated_kw)), 0)
    rooms_kw /= np.maximum(tree.totals(homes, weights), 1e-9)
    for level in tree.levels[1:]:
        rooms_kw[:, level] = np.minimum(rooms_kw[:, level], rooms_kw[:, tree.parents[level]])
    return np.asarray(allocated_kw + sides * weights * rooms_kw[:, groups_of(homes)])
