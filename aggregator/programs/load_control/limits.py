"""Which units may be switched in this minute. Every method's choice passes through here, home by home."""

import numpy as np

from aggregator.programs.load_control.physics import Physics, Rooms
from aggregator.programs.load_control.units import Flags

_ROUNDING_K = 0.001


class Limits:
    def __init__(self, physics: Physics, left_to_thermostat: Flags) -> None:
        self._physics, self._left = physics, left_to_thermostat if left_to_thermostat.any() else None
        units, step_k = physics.units, physics.weather_step()
        self._off_minutes = np.maximum(np.ceil(units.min_off_minutes), 1)
        self._on_minutes = np.maximum(np.ceil(units.min_on_minutes), 1)
        self._floor, self._ceiling = physics.floor + _ROUNDING_K, physics.ceiling - _ROUNDING_K
        self._stop_margin_k, self._start_margin_k = (
            step_k * minutes + _ROUNDING_K for minutes in (self._off_minutes, self._on_minutes)
        )
        self._stop_above, self._start_below = physics.floor + units.slack_k, physics.ceiling - units.slack_k

    def __call__(self, rooms: Rooms) -> tuple[Flags, Flags]:
        """Those that must run, and those that are free. A room's drift only slows, so a straight line is safe."""
        on, air, drift = rooms.on, rooms.air, rooms.air - rooms.resting_air
        rise = self._physics.air_gain - drift
        cannot_stop = air < np.maximum(self._floor + drift * self._off_minutes + self._stop_margin_k, self._stop_above)
        cannot_start = air > np.minimum(
            self._ceiling - rise * self._on_minutes - self._start_margin_k, self._start_below
        )
        must_run = (rooms.resting_air < self._floor) | (on & cannot_stop & (air + rise <= self._ceiling))
        is_free = ~(must_run | (air + rise > self._ceiling) | (cannot_start & ~on))
        if self._left is not None:
            must_run, is_free = np.where(self._left, rooms.thermostats(), must_run), is_free & ~self._left
        is_held = rooms.is_held
        return (is_held & on) | (must_run & ~is_held), is_free & ~is_held
