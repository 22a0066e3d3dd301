"""Tells a steady power from a frozen sensor.

Over the REST API, no time of a state advances while its value repeats, so its age alone cannot tell them apart.
"""

import math
from collections.abc import Callable
from contextlib import suppress

from edge_agent.drivers.readings import GRID_STALE_SECONDS, IDLE_KW, NoReading, Sample, Sensor
from edge_agent.drivers.table import DriverContext

METER_STEADY_SECONDS, DEVICE_STEADY_SECONDS, HELD_AT_ZERO_SECONDS = 1800, 6 * 3600, 16 * 3600
_CLEAR_KW = 0.5
# A device's sensor may report a step this long after the meter has.
_SETTLE_SECONDS = 120


class SteadyMeter:
    """The main meter is believed until the devices' powers contradict it, or it has stood for implausibly long."""

    def __init__(self, sensor: Sensor, entity: str, stale_seconds: float | None, site: DriverContext) -> None:
        self._sensor, self._entity, self._site = sensor, entity, site
        self._steady_seconds = stale_seconds or METER_STEADY_SECONDS
        self._doubted_seconds = stale_seconds or GRID_STALE_SECONDS
        self._value, self._changed_at = math.nan, -math.inf
        self._devices_kw: float | None = None
        self._contradicted_at, self._is_frozen = math.inf, False

    def read(self) -> Sample:
        (value, age_seconds), now = self._sensor(), self._site.clock()
        if value != self._value:
            self._value, self._changed_at, self._contradicted_at, self._is_frozen = value, now, math.inf, False
        self._contradicted_at = min(self._contradicted_at, now) if self._is_contradicted(now) else math.inf
        # Letting the devices go ends the contradiction, so only a new value ends the verdict.
        self._is_frozen |= now - self._contradicted_at >= self._doubted_seconds
        if self._is_frozen:
            raise NoReading(f"{self._entity} seems frozen: it has not followed a change in the devices' power")
        is_held = abs(value) < IDLE_KW and age_seconds <= HELD_AT_ZERO_SECONDS
        return Sample(value, 0.0 if is_held or age_seconds <= self._steady_seconds else age_seconds)

    def _is_contradicted(self, now: float) -> bool:
        devices_kw = self._site.devices_kw()
        if self._devices_kw is None or now - self._changed_at <= _SETTLE_SECONDS:
            self._devices_kw = devices_kw
        if devices_kw is None or self._devices_kw is None:
            return False
        if abs(self._value) < IDLE_KW:
            # A battery or an export limit may answer every step, but the household cannot use less than nothing.
            return devices_kw > _CLEAR_KW
        return abs(devices_kw - self._devices_kw) > _CLEAR_KW


def steady_battery(power: Sensor, soc_age_seconds: Callable[[], float]) -> Sensor:
    """A charge that goes on changing shows that the inverter is still read."""

    def read() -> Sample:
        sample = power()
        with suppress(NoReading):
            return Sample(sample.value, min(sample.age_seconds, soc_age_seconds()))
        return sample

    return read


def steady_device(power: Sensor) -> Sensor:
    """A heating element, a charger or an inverter at its limit shows one value for hours."""

    def read() -> Sample:
        sample = power()
        return sample if sample.age_seconds > DEVICE_STEADY_SECONDS else Sample(sample.value)

    return read
