"""Turns the method's nearly feasible point into powers that each home can run, one slot after the other."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from aggregator.programs.dispatch.decomposed.batches import EXPORT, IMPORT
from aggregator.programs.dispatch.decomposed.newton import Iterate
from aggregator.programs.dispatch.tree import AskTree
from hearth_runtime.slots import Floats

_TINY = 1e-12
_Float = TypeVar("_Float", np.float32, np.float64)


class Rollout:
    """A batch's storages, run forward. Each keeps its bounds, and together they keep the home's where they can."""

    def __init__(self, iterate: Iterate) -> None:
        self._iterate, self.batch = iterate, iterate.batch
        self.power = np.empty_like(self.batch.planned_stored)
        self._level = np.zeros_like(self.batch.kept)
        self.cost = 0.0
        self.overrun_kw = np.zeros_like(self.batch.size_kw)
        """The furthest that each home goes beyond its grid bounds."""

    def propose(self, slot: int, groups: int) -> Floats:
        """For each group, the least that its homes here could draw, what they want, and the most."""
        batch = self.batch
        grid, _, level = self._iterate.power(slot)
        self._idle_level = batch.kept * self._level - batch.planned_stored[slot]
        levels = batch.lower[slot, batch.shape.level], level, batch.upper[slot, batch.shape.level]
        least, most = batch.power_range(slot)
        self._powers = [_within(batch.drawn(each - self._idle_level), least, most) for each in levels]
        self._sums = [power.sum(axis=0) + batch.others[slot] for power in self._powers]
        least, most = batch.grid_range(slot)
        self._grids = _within(np.array([least, _within(grid, least, most), most]), self._sums[0], self._sums[2])
        return batch.summed_kw(self._grids, groups)

    def commit(self, slot: int, shares: Floats) -> None:
        """A home goes its group's share of the way from what it wants to its most, or if negative, to its least."""
        batch, (least, wanted, most), sums = self.batch, self._powers, self._sums
        share = batch.by_home(shares)
        grid = self._grids[1] + np.abs(share) * (np.where(share > 0, self._grids[2], self._grids[0]) - self._grids[1])
        lacking = grid - sums[1]
        up = (lacking / (sums[2] - sums[1] + _TINY)).clip(0, 1)
        down = (lacking / (sums[0] - sums[1] - _TINY)).clip(0, 1)
        power = wanted + up * (most - wanted) + down * (least - wanted)
        self.power[slot], self._level = power, self._idle_level + batch.stored(power)
        low, high = batch.grid_range(slot)
        np.maximum(self.overrun_kw, np.maximum(low - grid, grid - high) * batch.size_kw, out=self.overrun_kw)
        cost = np.maximum(grid * batch.tariff[slot, IMPORT], -grid * batch.tariff[slot, EXPORT])
        cost -= (batch.wear * np.minimum(power, 0)).sum(axis=0)
        if (ends := batch.last_slot == slot).any():
            cost -= ends * (batch.final_value * self._level).sum(axis=0)
        self.cost += float((cost * batch.size_kw).sum())


def rolled_out(iterates: Sequence[Iterate], tree: AskTree, bounds_kw: Floats) -> tuple[list[Rollout], Floats]:
    """Also each group's power. `bounds_kw` leaves out the homes that are in no batch, and so does the result."""
    rollouts, totals_kw = [Rollout(iterate) for iterate in iterates], np.empty_like(bounds_kw[0])
    for slot in range(tree.slots):
        own_kw = np.sum([rollout.propose(slot, len(totals_kw)) for rollout in rollouts], axis=0)
        shares, totals_kw[:, slot] = _shares(tree, own_kw, bounds_kw[..., slot].T)
        for rollout in rollouts:
            rollout.commit(slot, shares)
    return rollouts, totals_kw


def _shares(tree: AskTree, own_kw: Floats, bounds_kw: Floats) -> tuple[Floats, Floats]:
    """What a group lacks of its bounds is shared by room among its homes and subgroups, within their own bounds."""
    summed_kw, bounded_kw = own_kw.copy(), np.empty_like(own_kw)
    for depth, level in reversed(list(enumerate(tree.levels))):
        kw, bounds = summed_kw[level], bounds_kw[level]
        bounded_kw[level] = _within(_within(kw, bounds[:, :1], bounds[:, 1:]), kw[:, :1], kw[:, 2:])
        if depth:
            np.add.at(summed_kw, tree.parents[level], bounded_kw[level])
    shares, totals_kw = np.zeros((2, len(own_kw)))
    for level in tree.levels:
        (least_kw, wanted_kw, most_kw), share = bounded_kw[level].T, shares[tree.parents[level]]
        totals_kw[level] = wanted_kw + share * np.where(share > 0, most_kw - wanted_kw, wanted_kw - least_kw)
        least_kw, wanted_kw, most_kw = summed_kw[level].T
        lacking_kw = totals_kw[level] - wanted_kw
        shares[level] = lacking_kw / (np.where(lacking_kw > 0, most_kw - wanted_kw, wanted_kw - least_kw) + _TINY)
    return shares, totals_kw


def _within(values: NDArray[_Float], least: NDArray[_Float], most: NDArray[_Float]) -> NDArray[_Float]:
    return np.minimum(np.maximum(values, least), most)
