"""The least cost of a reduction, with full information. It shares nothing with the searches that it judges."""

from collections.abc import Callable

import numpy as np

from hearth_runtime.slots import Floats
from protocol.messages.statement import hourly_pay

Truth = Callable[[Floats, Floats], Floats]
Ends = tuple[float, float]


def common_cost(truth: Truth, target_kw: float, rates: Ends, slopes: Ends) -> float:
    """For each of many slopes the least rate that is enough, and for each of many rates the least slope."""
    lines, (lowest, highest) = np.linspace(0, 1, 201 if slopes[1] > slopes[0] else 1), np.array([rates, slopes]).T
    low, high = (np.vstack([np.c_[0 * lines + end, lines], np.c_[lines, 0 * lines + end]]) for end in (0, 1))

    def offers(shares: Floats) -> Floats:
        return np.asarray((lowest + shares * (highest - lowest)).T[..., None])

    for _ in range(22):
        is_enough = truth(*offers(middle := (low + high) / 2)).sum(axis=1, keepdims=True) >= target_kw
        low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
    rate, slope = offers(high)
    kw = truth(rate, slope)
    return float(hourly_pay(rate, slope, kw).sum(axis=1)[kw.sum(axis=1) >= target_kw - 1e-6].min(initial=np.inf))


def individual_cost(truth: Truth, target_kw: float, rates: Ends, slopes: Ends) -> float:
    """A lower bound by duality, over a fine grid of offers."""
    rate, slope = (each.reshape(-1, 1) for each in np.meshgrid(np.linspace(*rates, 26), np.linspace(*slopes, 101)))
    kw = np.pad(truth(rate, slope), ((0, 1), (0, 0)))
    pay, low, high = np.pad(hourly_pay(rate, slope, kw[:-1]), ((0, 1), (0, 0))), 0.0, 1e3
    for _ in range(24):
        net = pay - (worth := (low + high) / 2) * kw
        is_short = np.take_along_axis(kw, net.argmin(axis=0)[None], axis=0).sum() < target_kw
        low, high = (worth, high) if is_short else (low, worth)
    return float(net.min(axis=0).sum() + worth * target_kw)
