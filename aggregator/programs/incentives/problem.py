"""What offers are chosen for: a target at least cost, or else the most that the ranges and the budget allow."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hearth_runtime.slots import Floats
from protocol.incentives.model import Response
from protocol.messages.statement import hourly_pay


class Tried(NamedTuple):
    """By home and offer."""

    rate: Floats
    slope: Floats
    kw: Floats
    cost: Floats
    """For an hour."""
    variance: Floats

    def picked(self, picks: np.ndarray) -> "Tried":
        """One offer for each home."""
        return Tried(*(np.take_along_axis(each, picks[:, None], axis=1) for each in self))

    def beside(self, other: "Tried") -> "Tried":
        return Tried(*(np.hstack(pair) for pair in zip(self, other, strict=True)))


@dataclass(frozen=True)
class Problem:
    response: Response
    rate_range: tuple[float, float]
    slope_range: tuple[float, float]
    target_kw: float
    hourly_budget: float = np.inf

    def tried(self, shares: Floats) -> Tried:
        """By home (or for all), offer, and then rate and slope: 0 at the low end of the range and 1 at the high."""
        low, high = np.array([self.rate_range, self.slope_range]).T
        rate, slope = np.moveaxis(low + shares.clip(0, 1) * (high - low), -1, 0)
        kw, variance = self.response(rate, slope)
        # A home that sometimes gives much and sometimes nothing earns more from the slope than a steady one.
        cost = hourly_pay(rate, slope, np.maximum(kw, 0)) + slope * np.minimum(variance, 9 * kw**2)
        return Tried(*np.broadcast_arrays(rate, slope, kw, cost, variance))


def grid(rates: Floats, slopes: Floats) -> Floats:
    return np.stack(np.meshgrid(rates, slopes, indexing="ij"), axis=-1)
