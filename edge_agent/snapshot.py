"""What one cycle reads from the home, and what it writes back."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from protocol.messages import MAX_POWER_KW

GRID, LOAD = "grid", "load"
"""Channels that are no device's name: the main meter, and what is left of it after the devices."""


@dataclass(frozen=True)
class Measurement:
    """Consumption is positive, and whatever is not known is None."""

    power_kw: float | None = None
    energy_kwh: float | None = None
    """A cumulative register of net consumption."""
    soc: float | None = None

    def plausible(self) -> "Measurement":
        def within(value: float | None, low: float, high: float) -> float | None:
            return value if value is not None and low <= value <= high and math.isfinite(value) else None

        return Measurement(
            within(self.power_kw, -MAX_POWER_KW, MAX_POWER_KW),
            within(self.energy_kwh, -math.inf, math.inf),
            within(self.soc, 0, 1),
        )


@dataclass(frozen=True)
class Snapshot:
    time: datetime
    meter: Measurement
    devices: Mapping[str, Measurement]

    @property
    def load_kw(self) -> float | None:
        return base_load_kw(self.meter.power_kw, [device.power_kw for device in self.devices.values()])


def base_load_kw(grid_kw: float | None, device_kw: list[float | None]) -> float | None:
    known = [power for power in device_kw if power is not None]
    if grid_kw is None or len(known) < len(device_kw):
        return None
    return min(max(grid_kw - sum(known), 0.0), MAX_POWER_KW)


@dataclass(frozen=True)
class Command:
    """Hold `power_kw` until `expires`, then go back to the device's own normal mode."""

    power_kw: float
    expires: datetime
