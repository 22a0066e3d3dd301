"""A battery that takes less power as it fills.

T(stored) is the time to charge up to a level, and T(stored[t]) - T(stored[t-1]) <= hours. T bends upward at each knee,
so the second term is no linear one: each slot is settled to begin above or below each knee.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge_agent.planning.problem import Problem
from sparse_lp.program import Fixing, Floats, Indices, Program, Signed, Solution


@dataclass(frozen=True)
class ChargeCurve:
    """In kWh stored."""

    levels_kwh: Floats
    """Zero, each knee, and the capacity."""
    rates_kw: Floats

    @cached_property
    def _hours(self) -> Floats:
        return np.append(0, np.cumsum(np.diff(self.levels_kwh) / self.rates_kw))

    def hours_to(self, kwh: Floats | float) -> Floats:
        return np.asarray(np.interp(kwh, self.levels_kwh, self._hours))

    def after(self, kwh: Floats | float, hours: Floats | float) -> Floats:
        """The level that charging reaches. With hours below zero, the level from which it gets there."""
        return np.asarray(np.interp(self.hours_to(kwh) + hours, self._hours, self.levels_kwh))


@dataclass(frozen=True)
class _Sides:
    curve: ChargeCurve
    hours: Floats
    start_kwh: float
    stored: Indices
    beyond: Signed
    """By knee and slot: how far the slot ends above the knee, and below it."""

    def roundings(self, relaxed: Solution) -> list[Fixing]:
        """By the levels that charging can reach in time, and by those from which it still meets the relaxed ones."""
        late_kwh = np.append(self.start_kwh, relaxed.values[self.stored])
        early_kwh = late_kwh.copy()
        for slot in reversed(range(1, len(self.hours))):
            early_kwh[slot] = max(early_kwh[slot], self.curve.after(early_kwh[slot + 1], -self.hours[slot]))
        for levels_kwh in late_kwh, early_kwh:
            for slot, hours in enumerate(self.hours.tolist()):
                levels_kwh[slot + 1] = min(levels_kwh[slot + 1], self.curve.after(levels_kwh[slot], hours))
        return [self._fixing(levels_kwh[1:]) for levels_kwh in (early_kwh, late_kwh)]

    def _fixing(self, levels_kwh: Floats) -> Fixing:
        """The part of the chosen side may take either sign, so the level stays free, and T is only underrated."""
        is_above, most_kwh = (levels_kwh >= self.curve.levels_kwh[1:-1, None] - 1e-6).ravel(), self.curve.levels_kwh[-1]
        free_kwh = most_kwh * np.append(is_above, ~is_above)
        return Fixing(np.append(self.beyond.positive, self.beyond.negative), -free_kwh, free_kwh)

    def make_exact(self, program: Program, values: Floats) -> None:
        positive, negative, most_kwh = self.beyond.positive, self.beyond.negative, self.curve.levels_kwh[-1]
        is_above = program.binaries(values[positive] > values[negative])
        for part, bound, slope in (positive, 0, -most_kwh), (negative, most_kwh, most_kwh):
            rows = program.rows(len(part), -np.inf, bound)
            program.add(rows, part)
            program.add(rows, is_above, slope)


def add_charge_curve(problem: Problem, curve: ChargeCurve, start_kwh: float, stored: Indices) -> None:
    program, slots, knees_kwh = problem.program, problem.slots, curve.levels_kwh[1:-1]
    allowed_hours = problem.horizon.hours.copy()
    allowed_hours[0] += curve.hours_to(start_kwh)
    timing, sides = program.rows(slots, -np.inf, allowed_hours), []
    program.add(timing, stored, 1 / curve.rates_kw[0])
    program.add(timing[1:], stored[:-1], -1 / curve.rates_kw[0])
    for knee_kwh, more_hours in zip(knees_kwh, np.diff(1 / curve.rates_kw), strict=True):
        above_kwh = curve.levels_kwh[-1] - knee_kwh
        excess, beyond = (
            program.variables(slots),
            program.signed(np.full(slots, -knee_kwh), np.full(slots, above_kwh), 0, 0),
        )
        for part, most in (excess, np.inf), (beyond, -knee_kwh):
            rows = program.rows(slots, -knee_kwh, most)
            program.add(rows, part)
            program.add(rows, stored, -1)
        program.add(timing, excess, more_hours)
        program.add(timing[1:], beyond.positive[:-1], -more_hours)
        sides.append(beyond)
    beyond = Signed(*(np.concatenate([getattr(each, key) for each in sides]) for key in ("positive", "negative")))
    program.choices.append(_Sides(curve, problem.horizon.hours, start_kwh, stored, beyond))
