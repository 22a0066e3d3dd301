"""What is left of each allowance, by the meter's record."""

from dataclasses import replace
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from edge_agent.forecast.history import History
from edge_agent.planning.allowances import Allowance, Quota
from edge_agent.planning.horizon import Horizon
from edge_agent.snapshot import GRID
from edge_agent.store import Store
from edge_agent.store.recorder import SlotProgress
from hearth_runtime.slots import SLOT_HOURS, SLOT_SECONDS, SLOTS_A_DAY, Floats, slot_starts
from hearth_runtime.timetable import DAY_SECONDS, local_seconds

_DAYS = {"day": 2, "month": 33}


class AllowanceRecord:
    def __init__(self, allowance: Allowance, store: Store, zone: ZoneInfo, opening_kwh: float = 0.0) -> None:
        """`opening_kwh` was used before the record began, in the day or month of the first plan."""
        self._allowance, self._zone, self._slots = allowance, zone, _DAYS[allowance.per] * SLOTS_A_DAY
        self._grid = History(partial(store.slot_means_kw, GRID), self._slots)
        self._opening_kwh, self._first_term = opening_kwh, -1
        self._around: tuple[int, int, dict[int, Floats]] = -1, 0, {}

    def quotas(self, slot: int, progress: SlotProgress, horizon: Horizon) -> list[Quota]:
        """A month goes on after the horizon, which may use only its share of what is left."""
        term = int(self._allowance.term_of(horizon.local_edges[:1])[0])
        self._first_term = term if self._first_term < 0 else self._first_term
        at, counted = self._counted_hours(slot)
        past_hours = counted.get(term, np.zeros(at + 1))[at - self._slots : at + 1]
        past_kw = np.append(np.nan_to_num(self._grid.before(slot)), progress.metered_kwh / SLOT_HOURS).clip(0)
        used_kwh = float(past_kw @ past_hours) + self._opening_kwh * (term == self._first_term)
        quotas = self._allowance.quotas(horizon.local_edges[:-1], horizon.hours, used_kwh)
        end = at + round((horizon.edges[-1] - slot * SLOT_SECONDS) / SLOT_SECONDS)
        # The share is counted from midnight, or each plan would take a new one.
        since = int(horizon.local_edges[0] % DAY_SECONDS // SLOT_SECONDS) + 1
        today_kwh, today_hours = float(past_kw[-since:] @ past_hours[-since:]), float(past_hours[-since:-1].sum())
        for place, quota in enumerate(quotas):
            spent_kwh, spent_hours = (today_kwh, today_hours) if quota.term == term else (0.0, 0.0)
            own_hours, later_hours = spent_hours + quota.hours.sum(), counted.get(quota.term, np.zeros(0))[end:].sum()
            share_kwh = (quota.left_kwh + spent_kwh) * own_hours / (own_hours + later_hours) - spent_kwh
            quotas[place] = replace(quota, left_kwh=max(share_kwh, 0))
        return quotas

    def _counted_hours(self, slot: int) -> tuple[int, dict[int, Floats]]:
        """By term, for the slots around this day. With the place of `slot` among them."""
        if (day := slot // SLOTS_A_DAY) != self._around[0]:
            first, count = day * SLOTS_A_DAY - self._slots, 2 * self._slots + 3 * SLOTS_A_DAY
            local = local_seconds(slot_starts(first, count), self._zone)
            self._around = day, first, dict(self._allowance.hours_by_term(local, np.full(count, SLOT_HOURS)))
        return slot - self._around[1], self._around[2]
