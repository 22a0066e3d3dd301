"""The cap that a peak charge puts on a running gateway, from the month's readings and the month's plan."""

from functools import partial

import numpy as np

from edge_agent.forecast.history import History
from edge_agent.forecast.month_peak import MonthPeak
from edge_agent.home.settings import HomeSettings
from edge_agent.planning.horizon import HORIZON_DAYS, PeakRecord
from edge_agent.planning.peak import PeakCharge
from edge_agent.snapshot import GRID
from edge_agent.store import Store
from edge_agent.store.recorder import SlotProgress
from hearth_runtime.slots import SLOT_HOURS, SLOTS_A_DAY, Floats, slot_starts
from hearth_runtime.timetable import DAY_SECONDS, local_seconds, months_of

_SLOTS = 32 * SLOTS_A_DAY


class PeakRecorder:
    def __init__(self, home: HomeSettings, charge: PeakCharge, store: Store) -> None:
        self._charge, self._zone, self._month_peak = charge, home.zone, MonthPeak(home, charge, store)
        self._planned_on, self._planned_kw = 0, [0.0]
        self._grid = History(partial(store.slot_means_kw, GRID), _SLOTS)

    def record(self, slot: int, progress: SlotProgress, prices: tuple[Floats, Floats]) -> PeakRecord:
        grid_kw, charge = np.nan_to_num(self._grid.before(slot)).clip(0), self._charge
        local = local_seconds(slot_starts(slot - _SLOTS, _SLOTS + 1), self._zone)
        window, _ = charge.windows(local)
        closed = window[:-1] < window[-1]
        peaks_kw = charge.daily_peaks_kw(local[:-1][closed], np.full(closed.sum(), SLOT_HOURS), grid_kw[closed])
        today = int(local[-1] // DAY_SECONDS)
        this_month = months_of(np.array([today]))
        month_kw = [
            kw
            for kw, month in zip(peaks_kw.values(), months_of(np.array([*peaks_kw], np.int64)), strict=True)
            if month == this_month
        ]
        if self._planned_on != today:
            days_left = int((months_of(today + np.arange(31)) == this_month).sum())
            # On its last days, the plan reaches into the next month.
            months = [days_left] if days_left > HORIZON_DAYS else [days_left, 30]
            self._planned_on, self._planned_kw = today, self._month_peak.worthwhile_kw(slot, prices, months)
        cap_kw = charge.cap_kw(self._planned_kw[0], month_kw)
        return PeakRecord(
            window_kwh=float(grid_kw[~closed].sum() * SLOT_HOURS + max(progress.metered_kwh, 0)),
            window_hours=float(((~closed).sum() + 1) * SLOT_HOURS - progress.hours_left),
            cap_kw=cap_kw,
            reserve_kwh=self._month_peak.reserve_kwh(slot, cap_kw),
            next_cap_kw=charge.cap_kw(self._planned_kw[-1], []),
        )
