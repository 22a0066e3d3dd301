"""The charge that a group's batteries keep for its import limit, and the room that they keep for its export limit.

Batteries that fight a limit out of reach are empty at the real peak, where those of homes alone may not be. So in such
a group they stay as ready as they would be alone, and only what they have beyond that is spent on the limit.
"""

import numpy as np

from fleet_sim.assessment.community import EFFICIENCY, Conditions, Equipment, Network
from hearth_runtime.slots import Floats

PAST_DAYS = 7
_MARGIN = 0.25
"""The next peak may be this much higher than those of the last days."""
_SPANS_HOURS = *range(1, 13), 16, 20, 24, 36, 48


class Reserves:
    """Arrays have an axis for the side, export and then import, before that of the groups."""

    def __init__(self, given: Conditions, steps_an_hour: int, own: Equipment, network: Network) -> None:
        self._network, self._an_hour = network, steps_an_hour
        self._kwh, self._kw = network.totals(np.array([own.battery_kwh, own.battery_kw]))
        self.limits_kw = np.stack([given.export_limit_kw, given.import_limit_kw], axis=1)
        self.resting_kw = network.totals(given.load_kw - given.pv_kw) + given.others_kw
        """Each group's power by step, with nothing steered."""
        fed_kw = -self.resting_kw - network.totals(given.pv_kw * own.is_curtailable)
        by_hour = -1, steps_an_hour, *self.limits_kw.shape[1:]
        self._hourly_kw = np.stack([fed_kw, self.resting_kw], axis=1).reshape(by_hour).mean(axis=1)
        self._hourly_limits_kw = self.limits_kw.reshape(by_hour).min(axis=1)

    def plan(self, hour: int) -> None:
        known = slice(max(hour - 24 * PAST_DAYS, 0), hour)
        past_kw, coming_limits_kw = self._hourly_kw[known], self._hourly_limits_kw[hour + 1 : hour + 24]
        self._planned_at, self._miss_kw = hour, self._least_miss_kw(past_kw - self._hourly_limits_kw[known])
        self._feared_over_kw = ((1 + _MARGIN) * past_kw - self._hourly_limits_kw[known]).max(axis=0, initial=0)
        needed_kwh = np.zeros((24, *self._miss_kw.shape))
        if days := len(past_kw) // 24:
            highest_kw = past_kw[-24 * days :].reshape(days, 24, *self._miss_kw.shape).max(axis=0)
            feared_kw = highest_kw[1 : len(coming_limits_kw) + 1]
            drawn_kw = np.clip(feared_kw + _MARGIN * feared_kw.clip(0) - coming_limits_kw, -self._kw, self._kw)
            for at in reversed(range(len(drawn_kw))):
                needed_kwh[at] = np.minimum(np.maximum(needed_kwh[at + 1] + drawn_kw[at] / EFFICIENCY, 0), self._kwh)
        self._shares = needed_kwh / np.maximum(self._kwh, 1e-9)

    def terms(self, step: int, alone_over_kw: Floats, most_over_kw: Floats, alone_soc: Floats) -> tuple[Floats, Floats]:
        """The shares of each battery to keep free and to keep full, and how far groups may pass a limit for them.

        The homes alone pass the limits by `alone_over_kw` in this step, and have passed them by `most_over_kw` so far.
        """
        follows = self._miss_kw > 0
        # Where homes alone make a peak far above their load's, it is enough never to charge beyond the limit.
        follows[1] &= most_over_kw[1] < self._feared_over_kw[1]
        shares = np.where(follows, 0, self._shares[step // self._an_hour - self._planned_at])
        kept, is_following = self._network.by_home(np.array([shares, follows]), 0).max(axis=2)
        kept = np.maximum(kept, is_following * [1 - alone_soc, alone_soc])
        return kept, np.where(follows, np.maximum(self._miss_kw, alone_over_kw), 0)

    def _least_miss_kw(self, excess_kw: Floats) -> Floats:
        """By how much the batteries would have missed each limit, had they known the load."""
        miss_kw = (excess_kw.max(axis=0, initial=0) - self._kw).clip(0)
        sums_kwh = np.cumsum([0 * miss_kw, *excess_kw.clip(-1e7)], axis=0)
        for hours in (hours for hours in _SPANS_HOURS if hours <= len(excess_kw)):
            most_kwh = (sums_kwh[hours:] - sums_kwh[:-hours]).max(axis=0)
            miss_kw = np.maximum(miss_kw, (most_kwh - EFFICIENCY * self._kwh) / hours)
        return np.asarray(miss_kw)
