"""Follows the barrier down, with the groups' prices cleared at each step, until a lower bound proves the split good."""

import logging
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import repeat
from typing import NamedTuple

import numpy as np

from aggregator.programs.dispatch.decomposed.batches import Batch, batch_members
from aggregator.programs.dispatch.decomposed.clearing import Clearing
from aggregator.programs.dispatch.decomposed.newton import Iterate, Response
from aggregator.programs.dispatch.decomposed.rollout import Rollout, rolled_out
from aggregator.programs.dispatch.exact import exact_allocation
from aggregator.programs.dispatch.flex import Allocation, Ask, HomeFlex, planned_grid_kw
from aggregator.programs.dispatch.penalties import REQUEST_WEIGHT, Penalty
from aggregator.programs.dispatch.tree import AskTree
from hearth_runtime.slots import SLOT_HOURS, Floats
from sparse_lp.solver import SolverError

log = logging.getLogger(__name__)

COST_GAP, PENALTY_GAP = 0.009, 1e-4
"""The search stops once the gap is this share of the cost that the request adds, plus this share of the penalty."""
_NEGLIGIBLE_GAP = 2e-5
_FIRST_CHECK, _DIRECTIONS_KNOWN_AT, MOST_STEPS = 12, 7, 48
# The barrier is in multiples of a usual price.
_FIRST_BARRIER, _LAST_BARRIER, _BARRIER_KEPT, _MOST_BARRIER_RISE = 1.5e-3, 3e-7, 0.52, 100
_BARRIER_FALLS_FROM, _MOST_BARRIER_KEPT_LATE = 7, 0.75
_BARRIER_GAP = COST_GAP / 2
"""The barrier stops falling at this share of the cost. Lower, it presses homes to their bounds and prices swing."""
_UNSETTLED_SHARE, _PRICE_CHANGE_WEIGHT, _FLEET_SHARE = 0.07, 0.01, 0.05
SAMPLED_HOMES, _LATE_SAMPLE_GROWTH = 1000, 10
_THREADS, _HOMES_A_THREAD = 2, 10_000
"""With fewer homes the calls are so short that threads only pass the interpreter back and forth."""
_OVERRUN_KW = 5e-4
"""Less than a schedule is rounded to."""


@dataclass(frozen=True)
class Outcome:
    allocation: Allocation
    gap: float
    """No split is cheaper by more than this, counting the operator's price and the penalty for a miss."""
    steps: int


class _Sums(NamedTuple):
    planned_kw: Floats
    rigid_kw: Floats
    """What each group's own homes draw, of those that have no storage."""
    dearest: float


@dataclass(frozen=True)
class _Candidate:
    rollouts: list[Rollout]
    added_cost: float
    penalty: float

    @property
    def value(self) -> float:
        return self.added_cost + self.penalty


def decomposed_allocation(homes: Sequence[HomeFlex], ask: Ask, sampled_homes: int = SAMPLED_HOMES) -> Outcome:
    tree = AskTree(ask)
    homes, slots = tree.priced(homes), tree.slots
    grid_kw, storage_kw = planned_grid_kw(homes, slots), list[Sequence[Floats]]([()] * len(homes))
    if not (members := batch_members(homes)):
        return Outcome(Allocation(grid_kw, storage_kw), 0, 0)
    rigid = [home for home in homes if not home.storages]
    threads = min(1 + (len(homes) - 1) // _HOMES_A_THREAD, _THREADS, os.cpu_count() or 1)
    with ThreadPoolExecutor(threads, "split") as pool:
        batches = list(pool.map(lambda each: Batch(homes, each[0], each[1], slots), members))
        prices = (np.abs(price).max() for home in rigid for price in (home.import_price, home.export_price))
        dearest = max(max(prices, default=0), *(batch.dearest for batch in batches))
        sums = _Sums(tree.totals(homes, grid_kw), tree.own_sums(rigid, planned_grid_kw(rigid, slots)), dearest)
        best, gap, steps = _Search(batches, tree, sums, sampled_homes, pool).run()
    for rollout in best.rollouts:
        _unpack(rollout, homes, grid_kw, storage_kw)
    return Outcome(Allocation(grid_kw, storage_kw), gap * SLOT_HOURS, steps)


class _Search:
    """Costs are in kW times a price, and against the homes' plans."""

    def __init__(
        self, batches: list[Batch], tree: AskTree, sums: _Sums, sampled_homes: int, pool: ThreadPoolExecutor
    ) -> None:
        self._tree, self._map, self._rigid_kw, groups = tree, pool.map, sums.rigid_kw, len(tree.asks)
        sizes_kw = tree.holds @ sum(batch.summed_kw(np.ones((1, 1)), groups) for batch in batches)
        self._size_kw, self._sizes_kw = float(sizes_kw[0, 0]), np.maximum(sizes_kw[:, 0], 1)
        self._planned_cost = sum(batch.planned_cost for batch in batches)
        ranges_kw = np.sum([[b.summed_kw(kw, groups) for kw in b.grid_range(np.s_[:])] for b in batches], axis=0)
        margins_kw = np.multiply.outer([-0.01, 0.01], self._sizes_kw[:, None])
        self._overrun_price = REQUEST_WEIGHT * sums.dearest
        ranges_kw = tree.holds @ (ranges_kw + sums.rigid_kw) + margins_kw
        self._penalty = Penalty.of(tree, sums.planned_kw, sums.dearest, ranges_kw)
        self._clearing = Clearing(tree, self._penalty)
        typical = np.concatenate([np.abs(batch.tariff).max(axis=(0, 1)) for batch in batches])
        self._price_unit = max(float(np.median(typical)), 0.01)
        self._barrier, self._enough_barrier = _FIRST_BARRIER * self._price_unit, 0.0
        self._gap_for_a_barrier = float(sum(batch.size_kw.sum() * batch.lower[..., 0].size for batch in batches))
        self._sampled_share = share = sampled_homes / len(typical)
        self._iterates = list(
            self._map(Iterate, batches, repeat(self._price_unit), repeat(self._barrier), repeat(share))
        )
        self._price = np.zeros_like(tree.max_kw)
        """What each group's homes pay on top of their tariffs."""

    def run(self) -> tuple[_Candidate, float, int]:
        """The best split, its gap and the number of steps."""
        best, bound, steps, check_at = None, -np.inf, 0, _FIRST_CHECK
        while True:
            while steps < check_at:
                self._step(steps := steps + 1)
            found = self._candidate()
            best, bound = found if best is None or found.value < best.value else best, max(bound, self._lower_bound())
            allowed = COST_GAP * abs(best.added_cost) + PENALTY_GAP * best.penalty
            excess = (best.value - bound) / (allowed + _NEGLIGIBLE_GAP * self._size_kw * self._price_unit)
            if excess <= 1 or steps == MOST_STEPS:
                break
            self._enough_barrier = _BARRIER_GAP * abs(best.added_cost) / self._gap_for_a_barrier
            # Late on, few homes still answer the price, and a small sample misjudges them.
            for iterate in self._iterates:
                iterate.sample(_LATE_SAMPLE_GROWTH * self._sampled_share)
            # A check costs about a step, and a step at best halves the gap.
            check_at = min(steps + int(np.clip(np.ceil(np.log2(excess)), 1, 4)), MOST_STEPS)
        if excess > 1:
            log.warning("the split was stopped after %d steps, at %.1f times the gap it aims for", steps, excess)
        if sum(iterate.allow_burning() for iterate in self._iterates):
            # That bound held only for the directions that were chosen.
            bound = self._lower_bound()
        return best, best.value - bound, steps

    def _step(self, number: int) -> None:
        iterates, barrier = self._iterates, self._barrier
        response = Response.of(iterates, self._map(Iterate.response, iterates, repeat(self._price), repeat(barrier)))
        if not np.isfinite(response.total_kw).all():
            raise SolverError("the homes' response is not a usable number")
        response = Response(response.total_kw + self._rigid_kw, response.slope)
        self._clearing.clear(response, _FLEET_SHARE * barrier * self._sizes_kw)
        price = self._tree.holds.T @ self._clearing.price
        change, self._price = price - self._price, price
        decrement = sum(self._map(Iterate.step, iterates, repeat(change), repeat(barrier))) / self._size_kw
        # Homes that are pressed against their bounds answer slowly, so the barrier stays up while much still moves.
        unsettled = _UNSETTLED_SHARE * (decrement + _PRICE_CHANGE_WEIGHT * np.abs(change).mean())
        least = max(_BARRIER_KEPT * barrier, _LAST_BARRIER * (self._price_unit + np.abs(price).mean()))
        # Later it must fall: near the edge of reach, it and the price would raise each other without end.
        most = barrier * (_MOST_BARRIER_RISE if number < _BARRIER_FALLS_FROM else _MOST_BARRIER_KEPT_LATE)
        self._barrier = float(max(min(unsettled, most), least, min(self._enough_barrier, barrier)))
        if number >= _DIRECTIONS_KNOWN_AT:
            list(self._map(Iterate.discourage_burning, iterates))

    def _candidate(self) -> _Candidate:
        tree, cleared_kw = self._tree, self._clearing.totals_kw
        bounds_kw = np.array([np.minimum(tree.safe_kw[0], cleared_kw), np.maximum(tree.safe_kw[1], cleared_kw)])
        rollouts, total_kw = rolled_out(self._iterates, tree, bounds_kw - tree.holds @ self._rigid_kw)
        total_kw += tree.holds @ self._rigid_kw
        cost = sum(rollout.cost for rollout in rollouts) - self._planned_cost
        # Mending a home that overruns moves the fleet by about as much, so it counts as a miss.
        overrun_kw = sum(float(each.overrun_kw[each.overrun_kw > _OVERRUN_KW].sum()) for each in rollouts)
        return _Candidate(rollouts, cost, float(self._penalty.at(total_kw).sum() + overrun_kw * self._overrun_price))

    def _lower_bound(self) -> float:
        homes = sum(self._map(Iterate.least_cost, self._iterates, repeat(self._price)))
        homes += float((self._price * self._rigid_kw).sum())
        return homes + self._penalty.least_less_paid(self._clearing.price) - self._planned_cost


def _unpack(rollout: Rollout, homes: Sequence[HomeFlex], grid_kw: Floats, storage_kw: list[Sequence[Floats]]) -> None:
    batch = rollout.batch
    by_home_kw = (rollout.power * batch.size_kw).transpose(2, 1, 0)
    powers_kw = by_home_kw[np.arange(len(batch.members))[:, None], batch.places].astype(float)
    grid_kw[batch.members] = (batch.others * batch.size_kw).T + powers_kw.sum(axis=1)
    for at, rows_kw, overrun_kw in zip(batch.members, powers_kw, rollout.overrun_kw.tolist(), strict=True):
        home = homes[at]
        storage_kw[at] = list(rows_kw[: len(home.storages), : len(home.planned_kw)])
        if overrun_kw > _OVERRUN_KW:
            grid_kw[at], storage_kw[at] = _nearest_within_bounds(home, grid_kw[at])


def _nearest_within_bounds(home: HomeFlex, grid_kw: Floats) -> tuple[Floats, Sequence[Floats]]:
    """For a home whose storages have left more for a slot than its connection carries."""
    try:
        nearest = exact_allocation([replace(home, group=0)], Ask(grid_kw, grid_kw, np.zeros(len(grid_kw))))
    except SolverError:
        return planned_grid_kw([home], len(grid_kw))[0], [storage.planned_kw for storage in home.storages]
    return nearest.grid_kw[0], nearest.storage_kw[0]
