"""Discrete choices that several devices share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparse_lp.program import NEGLIGIBLE, Fixing, Floats, Indices, Program, Solution


@dataclass(frozen=True)
class OneOf:
    """Variables that add up to 1, of which one is to be 1."""

    variables: Indices
    tries: int = 3
    try_unused: bool = False

    def roundings(self, relaxed: Solution) -> list[Fixing]:
        shares = relaxed.values[self.variables]
        order = np.argsort(-shares, kind="stable")
        picks = [np.arange(len(shares)) == at for at in order if self.try_unused or shares[at] > NEGLIGIBLE]
        return [Fixing(self.variables, pick * 1.0, pick * 1.0) for pick in picks[: self.tries]]

    def make_exact(self, program: Program, values: Floats) -> None:
        program.integers.append((self.variables, values[self.variables].round()))


@dataclass(frozen=True)
class OneProfile:
    """Power that is to be one of a few whole profiles."""

    power: Indices
    profiles_kw: Sequence[Floats]

    def roundings(self, relaxed: Solution) -> list[Fixing]:
        return [Fixing(self.power, profile_kw, profile_kw) for profile_kw in self.profiles_kw]

    def make_exact(self, program: Program, values: Floats) -> None:
        """A search keeps the one that rounding chose."""
        program.add(program.rows(len(self.power), values[self.power], values[self.power]), self.power)


@dataclass(frozen=True)
class OffOrAtLeast:
    """Power that is zero or between a minimum and a maximum, and is to deliver some energy."""

    power: Indices
    min_kw: Floats
    max_kw: Floats
    hours: Floats
    needed_kwh: float

    def roundings(self, relaxed: Solution) -> list[Fixing]:
        power_kw = relaxed.values[self.power]
        energy_kwh, order = power_kw @ self.hours, np.argsort(-power_kw, kind="stable")
        least_kwh, most_kwh = (np.cumsum((kw * self.hours)[order]) for kw in (self.min_kw, self.max_kw))
        enough = int(np.searchsorted(most_kwh, energy_kwh - NEGLIGIBLE)) + 1 if energy_kwh > NEGLIGIBLE else 0
        allowed = int(np.searchsorted(least_kwh, energy_kwh + NEGLIGIBLE))
        clear = power_kw >= np.maximum(self.min_kw - NEGLIGIBLE, NEGLIGIBLE)
        faint = (power_kw * self.hours)[~clear].sum() / (self.min_kw * self.hours).max()
        counts = dict.fromkeys(max(min(int(clear.sum() + faint) + more, allowed), enough) for more in (0, 1))
        if enough > allowed and least_kwh[enough - 1] <= self.needed_kwh:
            # What a limit leaves for the last slot is too little to run at, and would not complete the charge.
            counts, allowed = dict.fromkeys((enough - 1, enough)), enough
        fixings = []
        for count in counts:
            on = np.isin(np.arange(len(order)), order[:count])
            lower = self.min_kw * on
            if count > allowed:
                # No whole slots give the energy, so the last is cut short, as a car that is full cuts it.
                lower[np.flatnonzero(on)[-1]] = 0
            fixings.append(Fixing(self.power, lower, self.max_kw * on))
        # Where a limit leaves less than the minimum, only this one keeps it.
        return [*fixings, Fixing(self.power, self.min_kw * clear, self.max_kw * clear)]

    def make_exact(self, program: Program, values: Floats) -> None:
        on = program.binaries(values[self.power] > NEGLIGIBLE)
        for low, high, kw in (0, np.inf, self.min_kw), (-np.inf, 0, self.max_kw):
            rows = program.rows(len(on), low, high)
            program.add(rows, self.power)
            program.add(rows, on, -kw)
