"""When to run a load that needs some hours within a window, in a limited number of starts."""

import math
from dataclasses import dataclass

import numpy as np

from edge_agent.planning.problem import WISH_WEIGHT, Problem
from edge_agent.planning.switching import costs_of_running
from sparse_lp.program import NEGLIGIBLE, Fixing, Floats, Indices, Program, Solution

# No start is made to save less than running for this long costs at the dearest price.
_LEAST_START_HOURS = 0.002
_TARIFF_SHARE = 0.01


@dataclass(frozen=True)
class Runs:
    """What is left of one window's."""

    hours: float
    starts: int | None
    is_running: bool


@dataclass(frozen=True)
class TimedRuns:
    problem: Problem
    name: str
    slots: Indices
    power: Indices
    most_kw: Floats
    """By slot of the horizon, as are `waiting_prices`."""
    rated_kw: float
    runs: Runs
    later_hours: float
    """Of the window, after the horizon."""
    waiting_prices: Floats

    def roundings(self, relaxed: Solution) -> list[Fixing]:
        """Whole slots are run, and the last is cut short."""
        hours = self.problem.horizon.hours[self.slots]
        run_kwh = np.cumsum(self.most_kw[self.slots] * hours * self._cheapest_pattern(relaxed))
        power_kw = np.diff(np.minimum(run_kwh, self.runs.hours * self.rated_kw), prepend=0) / hours
        return [Fixing(self.power, power_kw, power_kw)]

    def make_exact(self, program: Program, values: Floats) -> None:
        """most * (on - done) <= power <= most * on, where only the last slot of all is both on and done."""
        if not (count := len(self.slots)):
            return
        most_kw, was_on = self.most_kw[self.slots], values[self.power] > NEGLIGIBLE
        on, done = program.binaries(was_on), program.variables(count, upper=1)
        full = program.rows(count, 0, np.inf)
        for rows in full, program.rows(count, -np.inf, 0):
            program.add(rows, self.power)
            program.add(rows, on, -most_kw)
        run_hours = most_kw / self.rated_kw * self.problem.horizon.hours[self.slots]
        slots_needed = self.runs.hours / run_hours[0]
        if np.ptp(run_hours) > NEGLIGIBLE or abs(slots_needed - round(slots_needed)) > NEGLIGIBLE:
            program.integers.append((done, 1.0 * (np.cumsum(was_on) == was_on.sum())))
            program.add(full, done, most_kw)
            for later, sign, most in (done, -1, 0), (on, 1, 1):
                rows = program.rows(count - 1, -np.inf, most)
                program.add(rows, done[:-1])
                program.add(rows, later[1:], sign)
        starts = program.variables(count, upper=1, cost=self._start_cost)
        rows = program.rows(count, np.append(-float(self.runs.is_running), np.zeros(count - 1)), np.inf)
        program.add(rows, starts)
        program.add(rows, on, -1)
        program.add(rows[1:], on[:-1])
        if self.runs.starts is not None:
            program.add_sum(program.rows(1, -np.inf, self.runs.starts), starts)

    @property
    def _start_cost(self) -> float:
        least = _LEAST_START_HOURS * self.rated_kw * self.problem.price_scale
        return max(self.problem.start_cost(self.rated_kw), least)

    def _cheapest_pattern(self, relaxed: Solution) -> Floats:
        """Dynamic programming backward over the minutes still to run, the starts left, and whether it is on."""
        problem, runs, scale = self.problem, self.runs, self.problem.price_scale
        kwh = self.most_kw * problem.horizon.hours
        costs = costs_of_running(problem, self.name, self.most_kw, relaxed) + self.waiting_prices[:-1] * kwh
        # Under a limit, marginal prices tie over slots that loads share. The first load then takes the cheapest.
        costs += _TARIFF_SHARE * (problem.horizon.import_price * kwh - costs.clip(max=scale * kwh))
        minutes = np.floor(60 * kwh / self.rated_kw + 1e-6).astype(np.intp)
        start_cost, left = self._start_cost, np.arange(math.ceil(60 * runs.hours - 1e-6) + 1)
        later_price = problem.horizon.refill_price + self.waiting_prices[-1] + problem.ties.import_price
        missed = np.maximum(left - 60 * self.later_hours, 0)
        final = (later_price * left + WISH_WEIGHT * scale * missed) * self.rated_kw / 60 + start_cost * (left > 0)
        is_limited = runs.starts is not None and 2 * runs.starts < len(self.slots) + 1
        starts = runs.starts or 0 if is_limited else 0
        value, decisions = np.broadcast_to(final, (2, starts + 1, len(left))).copy(), []
        if is_limited:
            value[0, 0] += WISH_WEIGHT * scale * left * self.rated_kw / 60
        for slot in reversed(self.slots.tolist()):
            after = np.maximum(left - minutes[slot], 0)
            going_on = value[1][:, after] + costs[slot] * (left - after) / max(minutes[slot], 1)
            going_on[:, 0] = np.inf
            starting = start_cost + (np.vstack([going_on[:1] + np.inf, going_on[:-1]]) if is_limited else going_on)
            decisions.append(np.array([starting, going_on]) < value[0])
            value = np.minimum(np.array([starting, going_on]), value[0])
        is_on, remaining, pattern = runs.is_running, int(left[-1]), []
        for slot, runs_now in zip(self.slots.tolist(), reversed(decisions), strict=True):
            was_on, is_on = is_on, bool(runs_now[int(is_on), starts, remaining])
            starts -= is_limited and is_on and not was_on
            remaining = max(remaining - minutes[slot], 0) if is_on else remaining
            pattern.append(float(is_on))
        return np.array(pattern)
