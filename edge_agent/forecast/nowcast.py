"""Corrects the first hours of a load forecast from the reading now."""

from collections import deque

import numpy as np

from hearth_runtime.slots import Floats

LEADS = 12
_FORGETTING = 0.998


class Nowcast:
    """Learns how much of the gap between a reading and the forecast lasts: a kettle's does not, a heater's does."""

    def __init__(self) -> None:
        # Least-squares sums for each lead, opened with a weak belief that 70% lasts, and fades.
        self._gap_squared, self._gap_times_error = 3.0, 3 * 0.7 * 0.6 ** np.arange(LEADS)
        self._made: deque[tuple[int, Floats, float]] = deque(maxlen=LEADS + 1)

    def correct(self, slot: int, forecast_kw: Floats, present_kw: float, history_kw: Floats) -> Floats:
        """`history_kw` ends with the slot before `slot`."""
        gap_kw = present_kw - forecast_kw[0]
        if not self._made or self._made[-1][0] != slot:
            while self._made and not 0 <= (age := slot - self._made[0][0]) < LEADS:
                _, earlier_kw, earlier_gap_kw = self._made.popleft()
                if LEADS <= age <= 2 * LEADS:
                    self._learn(earlier_gap_kw, history_kw[-age:][:LEADS] - earlier_kw)
            self._made.append((slot, forecast_kw[:LEADS], gap_kw))
        corrected_kw = forecast_kw.copy()
        corrected_kw[:LEADS] += np.clip(self._gap_times_error / self._gap_squared, 0, 1) * gap_kw
        return np.maximum(corrected_kw, 0)

    def _learn(self, gap_kw: float, errors_kw: Floats) -> None:
        if np.isfinite(errors_kw).all():
            self._gap_squared = max(_FORGETTING * self._gap_squared + gap_kw**2, 1e-3)
            self._gap_times_error = _FORGETTING * self._gap_times_error + gap_kw * errors_kw
