"""Turns the method's nearly feasible point into powers that each home can run, one slot after the other."""

from collections.abc import Sequence

import numpy as np

from aggregator.programs.dispatch.decomposed.batches import EXPORT, IMPORT, Singles
from aggregator.programs.dispatch.decomposed.newton import Iterate
from hearth_runtime.slots import Floats

_TINY = 1e-12


class Rollout:
    """A batch's storages, run forward. Each keeps its bounds, and together they keep the home's where they can."""

    def __init__(self, iterate: Iterate) -> None:
        self._iterate, self.batch = iterate, iterate.batch
        self.power = np.empty_like(self.batch.planned_stored)
        self._level = np.zeros_like(self.batch.kept)
        self.cost = 0.0
        self.overrun_kw = np.zeros_like(self.batch.size_kw)
        """The furthest that each home goes beyond its grid bounds."""

    def propose(self, slot: int) -> Floats:
        """The batch's power in kW: as wanted, and the least and the most that it could be."""
        batch = self.batch
        grid, _, level = self._iterate.power(slot)
        self._idle_level = batch.kept * self._level - batch.planned_stored[slot]
        levels = batch.lower[slot, batch.shape.level], level, batch.upper[slot, batch.shape.level]
        least, most = batch.power_range(slot)
        self._powers = [_within(batch.drawn(each - self._idle_level), least, most) for each in levels]
        self._sums = [power.sum(axis=0) + batch.others[slot] for power in self._powers]
        least, most = batch.grid_range(slot)
        self._grids = _within(np.array([least, _within(grid, least, most), most]), self._sums[0], self._sums[2])
        return np.asarray((self._grids * batch.size_kw).sum(axis=1), float)

    def commit(self, slot: int, share: float) -> None:
        """Each home goes `share` of the way from what it wants to its most, or to its least if that is negative."""
        batch, (least, wanted, most), sums = self.batch, self._powers, self._sums
        grid = self._grids[1] + abs(share) * (self._grids[2 if share > 0 else 0] - self._grids[1])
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


def rolled_out(iterates: Sequence[Iterate], min_kw: Floats, max_kw: Floats) -> tuple[list[Rollout], Floats]:
    """Also the fleet's power. What it lacks of its bounds in a slot is shared among the homes by their room."""
    rollouts, total_kw = [Rollout(iterate) for iterate in iterates], np.empty(len(min_kw))
    for slot in range(len(min_kw)):
        least_kw, wanted_kw, most_kw = np.sum([rollout.propose(slot) for rollout in rollouts], axis=0)
        total_kw[slot] = np.clip(np.clip(wanted_kw, min_kw[slot], max_kw[slot]), least_kw, most_kw)
        lacking_kw = total_kw[slot] - wanted_kw
        room_kw = most_kw - wanted_kw if lacking_kw > 0 else wanted_kw - least_kw
        for rollout in rollouts:
            rollout.commit(slot, float(lacking_kw / (room_kw + _TINY)))
    return rollouts, total_kw


def _within(values: Singles, least: Singles, most: Singles) -> Singles:
    return np.minimum(np.maximum(values, least), most)
