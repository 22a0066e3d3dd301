"""How much cheaper than its import price a battery makes each slot, by the last plans' marginal prices."""

import numpy as np

from edge_agent.planning.horizon import HORIZON_SLOTS
from edge_agent.planning.plan import Plan
from hearth_runtime.slots import SLOT_SECONDS, Floats, slot_starts, window

# Pre-heating frees the battery, which lowers the price that called for it. A slow mean lets the two settle.
_NEW_SHARE = 0.25


class BatteryRebate:
    def __init__(self) -> None:
        self._slot, self._rebate = 0, np.full(HORIZON_SLOTS, np.nan)

    def note(self, plan: Plan) -> None:
        if plan.marginal_price is None:
            return
        horizon = (plan.whole or plan).horizon
        buy, slot = horizon.import_price, int(horizon.edges[0] // SLOT_SECONDS)
        steps = np.searchsorted(horizon.edges[1:-1], slot_starts(slot, HORIZON_SLOTS), "right")
        new = (buy - np.clip(plan.marginal_price, np.minimum(horizon.export_price, buy), buy))[steps]
        old = window(self._rebate, self._slot, slot, HORIZON_SLOTS)
        self._slot, self._rebate = slot, np.where(np.isnan(old), new, old + _NEW_SHARE * (new - old))

    def coming(self, slot: int) -> Floats | None:
        rebate = window(self._rebate, self._slot, slot, HORIZON_SLOTS)
        return None if np.isnan(rebate[0]) else np.nan_to_num(rebate)
