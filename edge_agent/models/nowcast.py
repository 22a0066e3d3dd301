"""Corrects the first hour of a load forecast from the reading now."""

import numpy as np

from protocol.slots import Floats

_FORGETTING = 0.99
_FADE = 0.6 ** np.arange(4)


class Nowcast:
    """Learns how much of the gap between a reading and the forecast lasts: a kettle's does not, a heater's does."""

    def __init__(self) -> None:
        # Least-squares sums, opened with a weak belief that 70% lasts.
        self._gap_squared, self._gap_times_error = 1.0, 0.7
        self._first_in_slot: tuple[int, float, float] | None = None

    def correct(self, slot: int, forecast_kw: Floats, present_kw: float, last_slot_kw: float) -> Floats:
        gap_kw = present_kw - forecast_kw[0]
        if self._first_in_slot is None or self._first_in_slot[0] != slot:
            self._learn(slot - 1, last_slot_kw)
            self._first_in_slot = slot, forecast_kw[0], gap_kw
        corrected_kw = forecast_kw.copy()
        corrected_kw[: len(_FADE)] += np.clip(self._gap_times_error / self._gap_squared, 0, 1) * gap_kw * _FADE
        return np.maximum(corrected_kw, 0)

    def _learn(self, slot: int, actual_kw: float) -> None:
        if self._first_in_slot is not None and self._first_in_slot[0] == slot and np.isfinite(actual_kw):
            _, forecast_kw, gap_kw = self._first_in_slot
            self._gap_squared = max(_FORGETTING * self._gap_squared + gap_kw**2, 1e-3)
            self._gap_times_error = _FORGETTING * self._gap_times_error + gap_kw * (actual_kw - forecast_kw)
