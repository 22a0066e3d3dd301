"""The limits as a plan takes them: what a signal says now holds for its `lasts_minutes`."""

from collections.abc import Mapping

import numpy as np

from edge_agent.drivers.installation import Installation
from edge_agent.drivers.limits import Limit
from edge_agent.planning.plan import PlannedCircuit
from hearth_runtime.slots import Floats


def coming_limits(
    home: Installation, edges: Floats, signalled_kw: Mapping[str, float]
) -> tuple[tuple[Floats, Floats], list[PlannedCircuit]]:
    """The grid's, and the circuits'."""

    def sides_kw(limit: Limit) -> tuple[Floats, Floats]:
        low_kw, high_kw = (
            np.where(edges[:-1] < edges[0] + 60 * (signal.lasts_minutes if signal else 0), present_kw, fixed_kw)
            for signal, present_kw, fixed_kw in zip(
                limit.signals, limit.present_kw(signalled_kw), limit.fixed_kw, strict=True
            )
        )
        return low_kw, high_kw

    *circuits, grid = home.limits
    return sides_kw(grid), [PlannedCircuit(each.name, each.devices or (), *sides_kw(each)) for each in circuits]


def differ(before_kw: Mapping[str, float], now_kw: Mapping[str, float], share: float) -> bool:
    """Whether a signal has moved by more than this share, and by more than a trifle."""
    pairs = (
        sorted([before_kw.get(channel, np.inf), now_kw.get(channel, np.inf)]) for channel in before_kw.keys() | now_kw
    )
    return any(high_kw > low_kw * (1 + share) + 0.05 for low_kw, high_kw in pairs)
