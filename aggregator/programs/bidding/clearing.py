"""The system operator's problem: meet the need in each slot from the cheapest steps of the aggregators' bids."""

from dataclasses import dataclass

import numpy as np

from hearth_runtime.slots import Floats
from sparse_lp.program import NEGLIGIBLE, Program
from sparse_lp.solver import Solver


@dataclass(frozen=True)
class Clearing:
    accepted_kw: Floats
    """By step and slot."""
    price: Floats
    """Of the dearest step that is accepted in each slot, or 0 with none."""
    shortfall_kw: Floats


def clear(need_kw: Floats, step_prices: Floats, step_kw: Floats) -> Clearing:
    """Steps at the same price share in proportion to their size, so that the order of the bids does not matter."""
    slots, (prices, level_of_step) = len(need_kw), np.unique(step_prices, return_inverse=True)
    level_kw = np.zeros((len(prices), slots))
    np.add.at(level_kw, level_of_step, step_kw)
    program = Program()
    balance, shortfall = program.rows(slots, need_kw, need_kw), program.variables(slots, cost=len(prices) + 1)
    program.add(balance, shortfall)
    # Only the order of the prices decides, and ranks keep the program well scaled.
    levels = [program.variables(slots, upper=kw, cost=rank) for rank, kw in enumerate(level_kw, start=1)]
    for level in levels:
        program.add(balance, level)
    values = Solver(program, time_limit_s=60).solve().values
    taken_kw = np.array([values[level] for level in levels]).reshape(level_kw.shape)
    price = np.where(taken_kw > NEGLIGIBLE, prices[:, None], -np.inf).max(axis=0, initial=-np.inf)
    price = np.where(np.isfinite(price), price, 0)
    return Clearing(step_kw * (taken_kw / np.maximum(level_kw, NEGLIGIBLE))[level_of_step], price, values[shortfall])
