"""A building, a water tank or a buffer as linear steps, whose first state must stay in a band."""

from dataclasses import dataclass

import numpy as np

from sparse_lp.program import Floats


@dataclass(frozen=True)
class HeatStore:
    """state[t+1] = carry[t] @ state[t] + per_kw[t] * power[t] + drift[t], and low[t] <= state[t+1][0] <= high[t]"""

    start: Floats
    carry: Floats
    per_kw: Floats
    drift: Floats
    low: Floats
    high: Floats
    final_value: Floats
    """The worth of one unit of each state after the last slot."""

    def levels(self, power_kw: Floats) -> Floats:
        """The first state after each slot that `power_kw` covers."""
        state, levels = self.start, np.empty(slots := len(power_kw))
        for slot, push in enumerate(self.per_kw[:slots] * power_kw[:, None] + self.drift[:slots]):
            state = self.carry[slot] @ state + push
            levels[slot] = state[0]
        return levels
