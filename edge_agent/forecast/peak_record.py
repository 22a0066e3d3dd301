"""What the month so far counts toward a peak charge, from the gateway's own readings."""

from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from edge_agent.forecast.history import History
from edge_agent.planning.horizon import PeakRecord
from edge_agent.planning.peak import PeakCharge
from edge_agent.snapshot import GRID
from edge_agent.store import Store
from edge_agent.store.recorder import SlotProgress
from edge_agent.timetable import DAY_SECONDS, local_seconds, months_of
from hearth_runtime.slots import SLOT_HOURS, SLOTS_A_DAY, slot_starts

_SLOTS = 32 * SLOTS_A_DAY
# A month is expected to come a little under the last, so that the peak can ratchet down.
_EXPECTED_SHARE = 0.8


class PeakRecorder:
    def __init__(self, charge: PeakCharge, store: Store, zone: ZoneInfo) -> None:
        self._charge, self._zone = charge, zone
        self._grid = History(partial(store.slot_means_kw, GRID), _SLOTS)

    def record(self, slot: int, progress: SlotProgress) -> PeakRecord:
        grid_kw, charge = np.nan_to_num(self._grid.before(slot)).clip(0), self._charge
        local = local_seconds(slot_starts(slot - _SLOTS, _SLOTS + 1), self._zone)
        window, _ = charge.windows(local)
        closed = window[:-1] < window[-1]
        peaks_kw = charge.daily_peaks_kw(local[:-1][closed], np.full(closed.sum(), SLOT_HOURS), grid_kw[closed])
        today = int(local[-1] // DAY_SECONDS)
        today_kw = peaks_kw.pop(today, 0.0)
        days, kw = np.array(list(peaks_kw)), np.array(list(peaks_kw.values()))
        this_month = months_of(days) == months_of(np.array([today]))
        return PeakRecord(
            earlier_days_kw=tuple(kw[this_month & (kw > 0)].tolist()),
            today_kw=today_kw,
            window_kwh=float(grid_kw[~closed].sum() * SLOT_HOURS + max(progress.metered_kwh, 0)),
            window_hours=float(((~closed).sum() + 1) * SLOT_HOURS - progress.hours_left),
            expected_kw=_EXPECTED_SHARE * charge.measure_kw(kw[kw > 0].tolist()),
        )
