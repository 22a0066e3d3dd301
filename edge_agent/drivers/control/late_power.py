"""Stands in for a device's power between a new setting and its sensor's next report.

The meter shows the change at once. Beside the old reading it would pass for a change in the household's load. A battery
would then correct for it anew in each cycle, and the guard would hand out room that is not there.
"""

import math

from edge_agent.snapshot import DEADBAND_KW

_LONGEST_SECONDS = 90


class LatePower:
    def __init__(self) -> None:
        self._reading_kw: float | None = None
        self._setting_kw: float | None = None
        self._set_at = self._changed_at = -math.inf
        self._awaited_since: float | None = None

    def note(self, reading_kw: float | None, setting_kw: float | None, answer_seconds: float, now: float) -> None:
        """`setting_kw` is the power that the device has confirmed, or None while it chooses its own."""
        if reading_kw != self._reading_kw:
            self._reading_kw, self._changed_at = reading_kw, now
        if setting_kw is None or reading_kw is None or abs(reading_kw - setting_kw) < DEADBAND_KW:
            self._awaited_since = None
        elif self._setting_kw is None or abs(setting_kw - self._setting_kw) >= DEADBAND_KW:
            self._set_at = now
            self._awaited_since = now if self._awaited_since is None else max(self._awaited_since, self._changed_at)
        elif self._changed_at >= self._set_at + answer_seconds:
            # The sensor has reported since, so the device does not do as it was told.
            self._awaited_since = None
        self._setting_kw = setting_kw

    def power_kw(self, now: float) -> float | None:
        is_awaited = self._awaited_since is not None and now - self._awaited_since < _LONGEST_SECONDS
        return self._setting_kw if is_awaited else self._reading_kw
