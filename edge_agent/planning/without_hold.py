"""A battery that cannot be held: in each slot it serves the home, or is forced to trade with the grid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from edge_agent.planning.problem import RESERVE_WEIGHT, Problem
from sparse_lp.program import Fixing, Floats, Indices, Program, Signed, Solution

_LEVELS = 101
# In multiples of the dearest price for each kWh. The aim outranks a final charge, which only a hold could keep.
_OFF_AIM_WEIGHT, _PEAK_WEIGHT = 2 * RESERVE_WEIGHT, 10
# A gentler trade would be a hold by another name.
_FORCED_SHARES = 0.25, 0.5, 0.75, 1.0


@dataclass(frozen=True)
class WithoutHold:
    problem: Problem
    power: Signed
    aim: Indices
    """The power that rounding chooses. The plan leaves it only where another rule requires that."""
    most_bought_kw: Floats
    start_kwh: float
    range_kwh: tuple[float, float]
    step: Callable[[Floats, Floats, float], tuple[Floats, Floats]]
    """From levels, wanted powers and hours: the powers that the battery can hold, and the levels after."""
    worth: Callable[[Floats], Floats]
    """Of the levels at the end."""
    wear_cost: float

    def roundings(self, relaxed: Solution) -> list[Fixing]:
        """Dynamic programming backward over the level."""
        horizon, power_kw, grid_kw = self.problem.horizon, relaxed.net(self.power), relaxed.net(self.problem.grid)
        others_kw, levels_kwh = grid_kw - power_kw, np.linspace(*self.range_kwh, _LEVELS)
        buys, sells = (power_kw > 1e-3) & (grid_kw > 1e-3), (power_kw < -1e-3) & (grid_kw < -1e-3)
        peak_room_kw, peak_price = self.problem.peak_room_kw(relaxed), _PEAK_WEIGHT * self.problem.price_scale
        bought_kw = np.minimum(np.minimum(peak_room_kw, self.problem.limits.max_kw) - others_kw, self.most_bought_kw)
        # The relaxation's highest purchase fits the circuits. One that only holds has none.
        bought_kw = np.minimum(bought_kw, power_kw[buys].max() if buys.any() else np.inf)
        bought_kw = np.where(bought_kw > 0, bought_kw, np.nan)
        shares, sold_kw = np.array(_FORCED_SHARES)[:, None], np.where(sells, power_kw, np.nan)
        forced_kw = np.vstack([shares * bought_kw, shares * sold_kw, np.where(buys, power_kw, np.nan)])
        wanted_kw = np.vstack([-others_kw, np.where(np.isnan(forced_kw), -others_kw, forced_kw)]).T
        # The marginal price holds an allowance's surcharge.
        buy = np.clip(relaxed.row_duals[self.problem.balance] / horizon.hours, horizon.import_price, peak_price)

        def best(slot: int, from_kwh: Floats, later: Floats) -> tuple[Floats, Floats, Floats]:
            kw, to_kwh = self.step(from_kwh[:, None], wanted_kw[slot], float(horizon.hours[slot]))
            meter_kw = others_kw[slot] + kw
            price = np.where(meter_kw > 0, buy[slot], horizon.export_price[slot])
            cost = price * meter_kw - self.wear_cost * np.minimum(kw, 0)
            cost = (cost + peak_price * np.maximum(meter_kw - peak_room_kw[slot], 0)) * horizon.hours[slot]
            # A forced power that the level cuts to nothing would be a hold.
            cost[:, 1:] += np.where(np.abs(kw[:, 1:]) < 1e-3, np.inf, 1e-6)
            cost += np.interp(to_kwh, levels_kwh, later)
            at = np.arange(len(from_kwh)), cost.argmin(axis=1)
            return cost[at], kw[at], to_kwh[at]

        costs = [-self.worth(levels_kwh)]
        for slot in reversed(range(1, self.problem.slots)):
            costs.append(best(slot, levels_kwh, costs[-1])[0])
        level_kwh, chosen_kw = np.array([self.start_kwh]), np.zeros(self.problem.slots)
        for slot, later in enumerate(reversed(costs)):
            _, chosen_kw[slot : slot + 1], level_kwh = best(slot, level_kwh, later)
        return [Fixing(self.aim, chosen_kw, chosen_kw)]

    def make_exact(self, program: Program, values: Floats) -> None:
        """A search keeps the powers that rounding chose."""
        program.add(program.rows(len(self.aim), values[self.aim], values[self.aim]), self.aim)


def add_aim(problem: Problem, power: Signed) -> Indices:
    """power = aim + more - less"""
    program, rows = problem.program, problem.program.rows(problem.slots, 0, 0)
    program.add(rows, power)
    program.add(rows, aim := program.variables(problem.slots, -np.inf), -1)
    for sign in -1, 1:
        program.add(rows, deviation := program.variables(problem.slots), sign)
        problem.ties.add(deviation, _OFF_AIM_WEIGHT * problem.price_scale * problem.horizon.hours)
    return aim
