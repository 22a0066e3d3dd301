"""An ask and those of its subgroups, as arrays by group and slot."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from aggregator.programs.dispatch.flex import Ask, HomeFlex, planned_grid_kw, priced
from hearth_runtime.slots import Floats

Numbers = NDArray[np.intp]


class AskTree:
    def __init__(self, ask: Ask) -> None:
        self.asks = asks = [ask, *(each for _, each in ask.subgroups)]
        self.parents, self.slots = np.array([0, *(parent for parent, _ in ask.subgroups)]), len(ask.max_kw)
        self.min_kw, self.max_kw = np.array([(each.min_kw, each.max_kw) for each in asks], float).swapaxes(0, 1)
        # Bounds that lie close together, as a target's do, have no room for a reserve.
        reserve_kw = np.minimum([each.reserve_kw for each in asks], (self.max_kw - self.min_kw) / 2)
        self.safe_kw = np.array([self.min_kw + reserve_kw, self.max_kw - reserve_kw])
        """The least and the most that leave the reserve untouched."""
        self.holds = np.eye(len(asks))
        """1 where the row's group is the column's, or above it."""
        for group in range(1, len(asks)):
            self.holds[:, group] += self.holds[:, self.parents[group]]
        depths = self.holds.sum(axis=0)
        self.levels = [np.flatnonzero(depths == depth) for depth in range(1, int(depths.max()) + 1)]
        """The groups at each depth, from the fleet down."""

    def own_sums(self, homes: Sequence[HomeFlex], by_home: Floats) -> Floats:
        """Over the homes that are in each group and in none of its subgroups."""
        sums, groups = np.zeros((len(self.asks), *by_home.shape[1:])), groups_of(homes)
        for group in np.unique(groups):
            sums[group] = by_home.sum(axis=0) if len(self.asks) == 1 else by_home[groups == group].sum(axis=0)
        return sums

    def totals(self, homes: Sequence[HomeFlex], by_home: Floats) -> Floats:
        return np.asarray(self.holds @ self.own_sums(homes, by_home))

    def planned_kw(self, homes: Sequence[HomeFlex]) -> Floats:
        return self.totals(homes, planned_grid_kw(homes, self.slots))

    def line(self, group: int) -> Numbers:
        return np.flatnonzero(self.holds[:, group])

    def miss_kw(self, totals_kw: Floats, groups: Numbers | slice = np.s_[:]) -> Floats:
        """The reserve that is used counts too."""
        return np.asarray(totals_kw - np.clip(totals_kw, *self.safe_kw[:, groups]))

    def priced(self, homes: Sequence[HomeFlex]) -> Sequence[HomeFlex]:
        """With the operator's prices for all of a home's groups on top of its own."""
        if all(each.price is None for each in self.asks):
            return homes
        prices = self.holds.T @ [np.zeros(self.slots) if each.price is None else each.price for each in self.asks]
        return [priced(home, prices[home.group]) for home in homes]

    def summed_into_parents(self, level: Numbers, values: Floats, into: Floats) -> None:
        """`values` are those of the groups of `level`, and `into` has all groups."""
        parents = self.parents[level]
        for parent in np.unique(parents):
            into[parent] += values[parents == parent].sum(axis=0)


def groups_of(homes: Sequence[HomeFlex]) -> Numbers:
    return np.array([home.group for home in homes], np.intp)
