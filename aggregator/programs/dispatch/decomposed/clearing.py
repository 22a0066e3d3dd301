"""The groups' side of a step: the prices at which the homes' response meets the penalties for missing."""

import numpy as np

from aggregator.programs.dispatch.decomposed.newton import Response
from aggregator.programs.dispatch.penalties import Penalty
from aggregator.programs.dispatch.tree import AskTree
from hearth_runtime.slots import Floats

_MOST_STEPS, _TO_BOUNDARY, _CENTRING = 60, 0.99, 0.1
_ROUNDING = 1e-6
"""Rounding can leave a direction in which a higher price seems to raise the power, by this share of the slope."""
_SIDES = np.array([1, -1])[:, None, None, None]


class Clearing:
    """A small quadratic program over how far each piece of each penalty is filled. Each begins where the last ended."""

    def __init__(self, tree: AskTree, penalty: Penalty) -> None:
        self._tree, self._penalty = tree, penalty
        spans_kw = np.ptp(penalty.edges_kw, axis=0).max(axis=1, keepdims=True)
        widths_kw = np.maximum(np.diff(penalty.edges_kw, axis=0), 1e-9 * spans_kw + 1e-12)
        self._rooms_kw = np.array([widths_kw, widths_kw]) / 2
        self._duals = (np.abs(penalty.prices).max() + 1e-3) * widths_kw.max(axis=(0, 2))[:, None] / self._rooms_kw
        self._is_bound = np.asarray(np.isfinite([tree.min_kw, tree.max_kw]).any(axis=(0, 2)))
        self.price = np.zeros_like(tree.max_kw)
        """Each group's own. A home pays those of all the groups that it is in."""

    @property
    def totals_kw(self) -> Floats:
        return np.asarray(self._penalty.edges_kw[0] + self._rooms_kw[0].sum(axis=0))

    def clear(self, response: Response, barrier_kw: Floats) -> None:
        """`barrier_kw` is by group."""
        tree, before, is_settled = self._tree, self.price, ~self._is_bound
        for _ in range(_MOST_STEPS):
            rooms_kw, duals = self._rooms_kw, self._duals
            barrier = np.maximum(_CENTRING * (rooms_kw * duals).mean(axis=(0, 1, 3)), barrier_kw)[:, None]
            pressure, stiffness = barrier / rooms_kw, duals / rooms_kw
            give = 1 / (stiffness[0] + stiffness[1])
            drift_kw = give * (self.price - self._penalty.prices + pressure[0] - pressure[1])
            moved_kw = (response.slope @ (tree.holds.T @ (self.price - before))[..., None])[..., 0]
            lacking_kw = tree.holds @ (response.total_kw - moved_kw) - self.totals_kw - drift_kw.sum(axis=0)
            step = self._price_step(response.slope, give.sum(axis=0), lacking_kw)
            moves_kw = _SIDES * (drift_kw + give * step)
            dual_moves = pressure - stiffness * moves_kw - duals
            nearest = np.minimum(moves_kw / rooms_kw, dual_moves / duals).min(axis=(0, 1, 3))
            length = (_TO_BOUNDARY / np.maximum(-nearest, _TO_BOUNDARY))[:, None]
            self._rooms_kw, self._duals = rooms_kw + length * moves_kw, duals + length * dual_moves
            self.price = self.price + length * step
            is_settled |= (barrier[:, 0] == barrier_kw) & (length[:, 0] == 1)
            if is_settled.all():
                break

    def _price_step(self, slope: Floats, give: Floats, lacking_kw: Floats) -> Floats:
        """From the innermost groups outward, since a subgroup's bounds change how it answers its parent's price."""
        tree, slots = self._tree, range(self._tree.slots)
        slope, answered_kw, solved = slope.copy(), np.zeros_like(lacking_kw), []
        for level in reversed(tree.levels if self._is_bound[0] else tree.levels[1:]):
            matrix, side = slope[level], (lacking_kw - answered_kw)[level, :, None]
            if has_parent := bool(level[0] and self._is_bound[tree.parents[level]].any()):
                side = np.concatenate([side, give[level, None] * np.eye(tree.slots)], axis=2)
            matrix[:, slots, slots] += give[level] + _ROUNDING * np.abs(matrix[:, slots, slots]).max(
                axis=1, keepdims=True
            )
            solved.append((level, solution := np.linalg.solve(matrix, side)))
            if has_parent:
                answer = slope[level] @ solution
                tree.summed_into_parents(level, answered_kw[level] + answer[..., 0], answered_kw)
                tree.summed_into_parents(level, answer[..., 1:], slope)
        paid, step = np.zeros((2, *lacking_kw.shape))
        for level, solution in reversed(solved):
            above = paid[tree.parents[level]]
            paid[level] = solution[..., 0] + (solution[..., 1:] @ above[:, : solution.shape[2] - 1, None])[..., 0]
            step[level] = paid[level] - above
        return np.asarray(step)
