"""Why a plan does what it does, in words for a resident."""

from dataclasses import dataclass

import numpy as np

from edge_agent.planning.plan import Plan

ACTIVE_KW = 0.02
HURRIED = "charging: you asked for it now"
_LOOK_AHEAD_SECONDS = 16 * 3600


@dataclass(frozen=True)
class PlannedSlot:
    """One slot of a plan."""

    plan: Plan
    slot: int

    def clock(self, epoch: float) -> str:
        return self.plan.horizon.clock(epoch)

    @property
    def has_surplus(self) -> bool:
        return bool(self.plan.horizon.unmanaged_kw[self.slot] < -ACTIVE_KW and not self.imports)

    @property
    def imports(self) -> bool:
        return bool(self.plan.grid_kw[self.slot] > ACTIVE_KW)

    @property
    def exports(self) -> bool:
        return bool(self.plan.grid_kw[self.slot] < -ACTIVE_KW)

    @property
    def at_import_cap(self) -> bool:
        """The fuse or a peak charge allows no more."""
        return self.imports and bool(self.plan.grid_kw[self.slot] >= self.plan.reach.max_kw[self.slot] - ACTIVE_KW)

    def why_use_power(self, otherwise: str) -> str:
        """For a device that takes power before it needs to."""
        if self.has_surplus:
            return "solar power is left over"
        if self.plan.horizon.import_price[self.slot] < 0:
            return "the price is negative"
        return self.price_rise() or otherwise

    def price_rise(self) -> str | None:
        horizon = self.plan.horizon
        end = np.searchsorted(horizon.edges[:-1], horizon.edges[self.slot] + _LOOK_AHEAD_SECONDS)
        ahead = horizon.import_price[self.slot : end]
        if ahead[0] <= 0:
            return "the power is free"
        ratio, time = ahead.max() / ahead[0], self.clock(horizon.edges[self.slot + ahead.argmax()])
        if ratio < 1.03:
            return None
        if ratio < 1.9:
            return f"the price is {ratio - 1:.0%} higher at {time}"
        named = {2: "doubles", 3: "triples"}.get(round(ratio)) if abs(ratio - round(ratio)) <= 0.15 else None
        return f"the price {named or f'is {ratio:.1f} times as high'} at {time}"
