"""The fleet's side of a step: the price in each slot at which the homes' response meets the penalty for missing."""

import numpy as np

from aggregator.programs.dispatch.decomposed.newton import Response
from aggregator.programs.dispatch.penalties import Penalty
from hearth_runtime.slots import Floats

_MOST_STEPS, _TO_BOUNDARY, _CENTRING = 60, 0.99, 0.1


def cleared(response: Response, price: Floats, penalty: Penalty, barrier_kw: float) -> tuple[Floats, Floats]:
    """The new price and the fleet's power at it: a small quadratic program over how far each piece is filled."""
    curvatures, directions = np.linalg.eigh(response.slope)
    # Rounding can leave a direction in which a higher price seems to raise the power.
    slope = (directions * np.abs(curvatures)) @ directions.T
    widths_kw = np.maximum(np.diff(penalty.edges_kw, axis=0), 1e-9 * np.ptp(penalty.edges_kw, axis=0).max() + 1e-12)
    sides = np.array([1, -1])[:, None, None]
    rooms_kw, change = np.array([widths_kw, widths_kw]) / 2, np.zeros(len(price))
    duals = max(np.abs(penalty.prices).max() * widths_kw.max(), barrier_kw) / rooms_kw
    settled = 0
    for _ in range(_MOST_STEPS):
        barrier = max(_CENTRING * (rooms_kw * duals).mean(), barrier_kw)
        give = 1 / (duals / rooms_kw).sum(axis=0)
        drift_kw = give * (price + change - penalty.prices + (sides * barrier / rooms_kw).sum(axis=0))
        lacking_kw = response.total_kw - slope @ change - penalty.edges_kw[0] - (rooms_kw[0] + drift_kw).sum(axis=0)
        step = np.linalg.solve(slope + np.diag(give.sum(axis=0)), lacking_kw)
        moves_kw = sides * (drift_kw + give * step)
        dual_moves = (barrier - duals * moves_kw) / rooms_kw - duals
        length = _TO_BOUNDARY / max(-(moves_kw / rooms_kw).min(), -(dual_moves / duals).min(), _TO_BOUNDARY)
        rooms_kw, duals, change = rooms_kw + length * moves_kw, duals + length * dual_moves, change + length * step
        settled += barrier == barrier_kw and length == 1
        if settled == 2:
            break
    return price + change, penalty.edges_kw[0] + rooms_kw[0].sum(axis=0)
