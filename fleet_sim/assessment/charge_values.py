"""What charge is worth in many batteries at once: the gateway's method, in hours and with fewer levels.

Dynamic programming backward over marginal values. With the power's kinks k1 <= k2 <= k3 <= k4, and the prices of a
stored kWh p1 <= p2 <= p3 between them, an hour earlier the worth at s is
min(m(s + k1), p1) + clip(m(s + k2), p1, p2) - p1 + clip(m(s + k3), p2, p3) - p2 + max(m(s + k4), p3) - p3.
"""

import numpy as np

from fleet_sim.assessment.community import EFFICIENCY
from hearth_runtime.slots import Floats

LEVELS = 12
_LASTING = np.float32(np.exp(-1 / 6))
"""The chance that a day goes on like its scenario for another hour."""
_HUGE = np.float32(1e9)


def marginal_values(net_kw: Floats, buy: Floats, sell: Floats, kwh: Floats, kw: Floats, final_value: float) -> Floats:
    """The worth of one more kWh, by hour, level and battery: at the start of each hour, and at the end of the last.

    The first three are by hour, scenario and battery.
    """
    hours, scenarios, batteries = net_kw.shape
    count = scenarios * batteries
    # Single precision takes half the time.
    net_kw, buy, sell, kwh, kw = (each.astype("f4", copy=False) for each in (net_kw, buy, sell, kwh, kw))
    balancing_kw, sell = np.clip(-net_kw, -kw, kw), np.minimum(sell, buy)
    moves_kwh = (
        -kw / EFFICIENCY,
        balancing_kw.clip(max=0) / EFFICIENCY,
        balancing_kw.clip(0) * EFFICIENCY,
        kw * EFFICIENCY,
    )
    cells = np.stack(np.broadcast_arrays(*moves_kwh), axis=1) * (LEVELS / kwh)
    whole = np.floor(cells := cells.clip(-LEVELS, LEVELS).reshape(hours, 4, 1, count))
    parts, firsts = cells - whole, (whole.astype(np.intp) + LEVELS) * count + np.arange(count)
    # Below zero the losses would turn the prices' order round, and pay for cycling.
    middle = np.maximum(np.where(net_kw > 0, buy * EFFICIENCY, sell / EFFICIENCY), sell * EFFICIENCY)
    prices = sell * EFFICIENCY, middle, np.maximum(buy / EFFICIENCY, middle)
    edges = np.stack(np.broadcast_arrays(-_HUGE, *prices, _HUGE), axis=1).reshape(hours, 5, 1, count)

    padded = np.empty((3 * LEVELS + 1, count), np.float32)
    padded[:LEVELS], padded[2 * LEVELS :] = _HUGE, -_HUGE
    (curves := padded[LEVELS : 2 * LEVELS])[:] = final_value
    rows, values = np.arange(LEVELS + 1)[:, None] * count, np.empty((hours + 1, LEVELS, batteries), np.float32)
    values[-1] = final_value
    for hour in reversed(range(hours)):
        reached = padded.take(firsts[hour] + rows)
        np.minimum(np.maximum(reached, edges[hour, :-1], out=reached), edges[hour, 1:], out=reached)
        terms = reached[:, :-1] + parts[hour] * (reached[:, 1:] - reached[:, :-1])
        worth = (terms.sum(axis=0) - edges[hour, 1:-1].sum(axis=0)).reshape(LEVELS, scenarios, batteries)
        values[hour] = worth.mean(axis=1)
        curves[:] = (_LASTING * worth + (1 - _LASTING) * values[hour][:, None]).reshape(LEVELS, count)
    return values


class ValueCurves:
    """By level and battery."""

    def __init__(self, per_kwh: Floats, kwh: Floats) -> None:
        self._tops = np.vstack([per_kwh[:1], per_kwh])
        self._steepness = 1 / np.maximum(self._tops - np.vstack([per_kwh, per_kwh[-1:]]), 1e-6)
        self._widths_kwh = np.array([0.5, *[1] * (LEVELS - 1), 0.5])[:, None] * kwh / LEVELS

    def kwh_where_worth(self, prices: Floats) -> Floats:
        """The charge below which a kWh is worth more than each price. They are by kind and battery."""
        shares = ((self._tops - prices[:, None]) * self._steepness).clip(0, 1)
        return np.asarray(np.einsum("klb,lb->kb", shares, self._widths_kwh))
