"""An offer for each home. At one worth of a kW, each home has a best offer of its own, and the worth is bisected."""

from collections.abc import Callable

import numpy as np

from aggregator.programs.incentives.common import NEAR_THE_MOST
from aggregator.programs.incentives.problem import Problem, Tried, grid
from hearth_runtime.slots import Floats

_POINTS, _ROUNDS, _BISECTIONS = 11, 4, 36
_AROUND = grid(*[np.linspace(-1, 1, 3)] * 2).reshape(1, -1, 2)

Refiner = Callable[[Problem, float], Floats]
"""Each home's best shares at a worth."""


def split(problem: Problem, refine: Refiner | None = None) -> Tried:
    """A home that is left out has a rate of NaN."""
    tried = problem.tried(grid(*[np.linspace(0, 1, _POINTS)] * 2).reshape(1, -1, 2))
    nothing = np.zeros((len(tried.kw), 1))
    tried = Tried(nothing + np.nan, nothing + np.nan, nothing, nothing, nothing).beside(tried)
    most_kw = float(tried.kw.max(axis=1).sum())
    target_kw = problem.target_kw if problem.target_kw <= most_kw else NEAR_THE_MOST * most_kw
    picks, worth = _cheapest(tried, target_kw, problem.hourly_budget)
    for done in range(_ROUNDS if refine is None else 1):
        if refine is None:
            centres = _shares(problem, tried.picked(1 + (tried.cost - worth * tried.kw)[:, 1:].argmin(axis=1)))
            shares = centres + _AROUND / (_POINTS - 1) / 2 ** (done + 1)
        else:
            shares = refine(problem, worth)[:, None]
        tried = tried.beside(problem.tried(shares))
        picks, worth = _cheapest(tried, target_kw, problem.hourly_budget)
    return tried.picked(picks)


def _cheapest(tried: Tried, target_kw: float, budget: float) -> tuple[np.ndarray, float]:
    homes = np.arange(len(tried.kw))

    def picks_at(worth: float) -> np.ndarray:
        return np.asarray((tried.cost - worth * tried.kw).argmin(axis=1))

    scale = float(tried.cost.sum() / max(np.abs(tried.kw).sum(), 1e-9)) + 1e-9
    low, high = 1e-4 * scale, 1e4 * scale
    for _ in range(_BISECTIONS):
        picks = picks_at(middle := float(np.sqrt(low * high)))
        is_far_enough = tried.kw[homes, picks].sum() >= target_kw or tried.cost[homes, picks].sum() > budget
        low, high = (low, middle) if is_far_enough else (middle, high)
    return _topped_up(tried, picks_at(low), picks_at(high), target_kw, budget), high


def _topped_up(tried: Tried, short: np.ndarray, ample: np.ndarray, target_kw: float, budget: float) -> np.ndarray:
    """Homes at the margin change from `short` to `ample` one by one. The last step is the cheapest of any home."""
    homes, picks = np.arange(len(short)), short.copy()
    kw, cost = (x[homes, short].sum() + np.cumsum(x[homes, ample] - x[homes, short]) for x in (tried.kw, tried.cost))
    changed = np.cumprod((kw < target_kw) & (cost <= budget)).astype(bool)
    picks[changed] = ample[changed]
    now = tried.picked(picks)
    kw, cost = now.kw.sum() + tried.kw - now.kw, now.cost.sum() + tried.cost - now.cost
    is_affordable = cost <= max(budget, now.cost.sum())
    is_enough = is_affordable & (kw >= target_kw)
    best = (
        np.where(is_enough, cost, np.inf).argmin() if is_enough.any() else np.where(is_affordable, kw, -np.inf).argmax()
    )
    home, offer = np.unravel_index(best, kw.shape)
    picks[home] = offer
    return picks


def _shares(problem: Problem, offers: Tried) -> Floats:
    low, high = np.array([problem.rate_range, problem.slope_range]).T
    return np.asarray((np.stack([offers.rate, offers.slope], axis=-1) - low) / np.maximum(high - low, 1e-12))
