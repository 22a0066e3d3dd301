"""The last check before any command reaches a device. It knows no forecast, price or signal."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from edge_agent.devices.battery import Battery
from edge_agent.settings import HomeSettings
from edge_agent.snapshot import Snapshot

# A worn battery fills and empties sooner than its nameplate says, so a limit is approached a part at a time.
_CAUTION = 1.25
# Room for the meter's error.
_GRID_MARGIN_KW = 0.05


@dataclass(frozen=True)
class Permit:
    """The power to command, and the range in which a command already running may stay."""

    power_kw: float
    min_kw: float
    max_kw: float


def safe_range_kw(battery: Battery, soc: float, cycle_seconds: int) -> tuple[float, float]:
    hours = cycle_seconds * _CAUTION / 3600
    low, high = battery.physics.power_range_kw(soc, hours, battery.min_soc, battery.max_soc)
    return float(low), float(high)


def guard(home: HomeSettings, snapshot: Snapshot, wishes_kw: Mapping[str, float]) -> dict[str, Permit]:
    """Narrow each wish to the device's limits first and the grid's second.

    A device that gets no permit is left in its normal mode: one with no wish, or one that cannot be checked.
    """
    if (others_kw := snapshot.meter.power_kw) is None:
        return {}
    ranges, powers = {}, {}
    for name, battery in home.batteries.items():
        measured, wish_kw = snapshot.devices[name], wishes_kw.get(name, math.nan)
        if math.isfinite(wish_kw) and measured.soc is not None and measured.power_kw is not None:
            ranges[name] = safe_range_kw(battery, measured.soc, home.timing.cycle_seconds)
            powers[name] = _clamp(wish_kw, *ranges[name])
            others_kw -= measured.power_kw

    min_grid_kw, max_grid_kw = home.grid.limits_kw
    min_total_kw = min(min_grid_kw + _GRID_MARGIN_KW, 0) - others_kw
    max_total_kw = max(max_grid_kw - _GRID_MARGIN_KW, 0) - others_kw
    for name in powers:
        total_kw = sum(powers.values())
        powers[name] = _clamp(powers[name] + _clamp(total_kw, min_total_kw, max_total_kw) - total_kw, *ranges[name])

    total_kw = sum(powers.values())
    return {
        name: Permit(
            power_kw,
            max(ranges[name][0], power_kw - max(total_kw - min_total_kw, 0) / len(powers)),
            min(ranges[name][1], power_kw + max(max_total_kw - total_kw, 0) / len(powers)),
        )
        for name, power_kw in powers.items()
    }


def _clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
