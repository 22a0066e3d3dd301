"""Costs too small to outweigh a real saving, which choose among plans that cost the same.

Of such plans, the one taken runs no device for nothing, does its work at once, and imports least.
"""

import numpy as np
from numpy.typing import ArrayLike

from edge_agent.planning.horizon import Horizon
from sparse_lp.program import Floats, Indices, Program, Solution

# All are shares of the dearest price. The step from one slot to the next must stay above the solver's tolerance.
_RUNNING, _WAITING_A_SLOT, _MOST_WAITING = 1e-4, 5e-6, 2e-3
SAME_PRICE_SHARE = 3e-3
"""The ties move the worth of a stored kWh by less than this."""


class Ties:
    def __init__(self, program: Program, horizon: Horizon) -> None:
        self._program, self._costs, self._waiters = program, list[tuple[Indices, Floats]](), 1
        slots = len(horizon.hours)
        self._waiting = horizon.price_scale * np.linspace(0, min(_WAITING_A_SLOT * slots, _MOST_WAITING), slots + 1)
        self.running_price = _RUNNING * horizon.price_scale
        """For each kWh that a device takes or gives."""
        self.battery_prices = self.running_price + self._waiting[:-1]
        """By slot. A battery minds waiting least, so it leaves the grid connection to the others."""
        self.import_price = 2 * self.running_price + float(self._waiting[-1])
        """Above all of `battery_prices`, so that a battery serves its home rather than keep its charge."""
        self.curtailing_price = self.running_price / 2
        """Above an export that earns nothing, and below running a device only to use up the sun."""

    def waiting_prices(self) -> Floats:
        """By slot, and then for after the horizon. Each caller's rise faster, so that two devices never take turns."""
        self._waiters += 1
        return self.running_price + self._waiters * self._waiting

    def add(self, variables: Indices, cost: ArrayLike) -> None:
        self._costs.append((variables, np.full(len(variables), cost)))
        self._program.add_cost(variables, cost)

    def total(self, solution: Solution) -> float:
        return float(sum(solution.values[variables] @ cost for variables, cost in self._costs))
