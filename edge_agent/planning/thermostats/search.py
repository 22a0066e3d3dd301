"""The cheapest setpoints for one loop, by dynamic programming forward over the setpoint and the heat in store."""

from dataclasses import dataclass

import numpy as np

from edge_agent.planning.closed_loop import Loop, Run, lagging_c
from sparse_lp.program import Floats

_BINS = 16


@dataclass(frozen=True)
class Costs:
    """An array has a value for each step, and a temperature also one for each scenario."""

    hours: Floats
    import_price: Floats
    export_price: Floats
    surplus_kw: Floats
    worth: Floats
    """Of a kWh in store after the step."""
    usual_kw: Floats
    usual_c: Floats
    doubt_price: Floats
    """For each kWh more or less than `usual_kw`."""
    away_cost: float
    """For each kelvin-hour away from `usual_c`, so that a setpoint returns as soon as it has done its work."""
    write_cost: float
    lowest_c: Floats
    highest_c: Floats
    miss_cost: float
    """For each kelvin-hour outside these two."""

    def bill(self, at: int | slice, power_kw: Floats) -> Floats:
        rebate = (self.import_price[at] - self.export_price[at]) * np.minimum(power_kw, self.surplus_kw[at])
        return np.asarray((self.import_price[at] * power_kw - rebate) * self.hours[at])

    def of_step(self, at: int | slice, setpoints_c: Floats, power_kw: Floats, levels_c: Floats) -> Floats:
        outside_k = np.maximum(np.maximum(self.lowest_c[at] - levels_c, levels_c - self.highest_c[at]), 0)
        misses = self.miss_cost / levels_c.shape[1] * outside_k.sum(axis=1)
        doubt = self.doubt_price[at] * np.abs(power_kw - self.usual_kw[at])
        doubt += self.away_cost * np.abs(setpoints_c - self.usual_c[at])
        return np.asarray(self.bill(at, power_kw) + (misses + doubt) * self.hours[at])

    def of_run(self, loop: Loop, present_c: float, run: Run) -> float:
        writes = np.count_nonzero(np.diff(run.setpoints_c, prepend=present_c))
        left = self.worth[-1] * loop.stored_kwh(run.last_state[None])[0]
        return float(
            self.of_step(slice(None), run.setpoints_c, run.power_kw, run.levels_c).sum()
            + self.write_cost * writes
            - left
        )


def cheapest_setpoints_c(loop: Loop, present_c: float, allowed_c: list[Floats], costs: Costs) -> Floats:
    """`allowed_c` has each step's setpoints, rising. Of schedules that end alike so far, only the best goes on."""
    states, setpoints_c, spent, trail = loop.start[None], np.array([present_c]), np.zeros(1), []
    safe_gap_k = loop.traits.safe_gap_k
    for at, choices_c in enumerate(allowed_c):
        parents, choice = np.divmod(np.arange(len(spent) * len(choices_c)), len(choices_c))
        before, before_c, setpoints_c = states[parents], setpoints_c[parents], choices_c[choice]
        states, power_kw = loop.step(at, before, lagging_c(loop, at, before_c, setpoints_c))
        levels_c = loop.levels_c(states)
        spent = (
            spent[parents]
            + costs.of_step(at, setpoints_c, power_kw, levels_c)
            + costs.write_cost * (setpoints_c != before_c)
        )
        if safe_gap_k < np.inf:
            least_c = np.minimum(loop.levels_c(before), levels_c).sum(axis=1) / levels_c.shape[1]
            spent[(setpoints_c - least_c > safe_gap_k) & (choice > 0)] = np.inf
        stored_kwh = loop.stored_kwh(states)
        by_merit = np.argsort(spent - costs.worth[at] * stored_kwh, kind="stable")
        stored_kwh -= stored_kwh.min()
        kind = (stored_kwh * (_BINS / (stored_kwh.max() + 1e-9))).astype(np.intp) + _BINS * choice
        kept = by_merit[np.unique(kind[by_merit], return_index=True)[1]]
        kept = kept[spent[kept] < np.inf]
        states, setpoints_c, spent = states[kept], setpoints_c[kept], spent[kept]
        trail.append((parents[kept], setpoints_c))
    best, schedule_c = int(np.argmin(spent - costs.worth[-1] * loop.stored_kwh(states))), []
    for parents, setpoints_c in reversed(trail):
        schedule_c.append(setpoints_c[best])
        best = parents[best]
    return np.array(schedule_c[::-1])
