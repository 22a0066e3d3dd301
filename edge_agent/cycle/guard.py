"""The last check before any command reaches a device. The guard knows no forecast, price or signal."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from edge_agent.devices.capabilities import MOST_OF_PEAK
from edge_agent.devices.kind import RUNNING_KW, PowerRange
from edge_agent.home.settings import HomeSettings
from edge_agent.snapshot import Snapshot

# Room for the meter's error.
_GRID_MARGIN_KW = 0.05
# A relay closes only with room to spare, or the next reading would open it again.
_STARTING_MARGIN_KW = 0.3


@dataclass(frozen=True)
class Permit:
    """The power to command, and the range in which a command already running may stay."""

    power_kw: float
    min_kw: float
    max_kw: float
    setpoint_c: float | None = None
    follows_meter_kw: tuple[float, float] | None = None
    """These two are as in `Command`."""
    safe_seconds: float = math.inf
    """The command must lapse by then, in case no cycle follows."""
    is_exempt: bool = False
    first_plan: object = field(default=None, repr=False, compare=False)
    """Under which this power was first commanded."""


def guard(
    home: HomeSettings, snapshot: Snapshot, wishes_kw: Mapping[str, float], sun_room_kw: float = 0.0
) -> dict[str, Permit]:
    """Narrow each wish to the device's limits and the resident's, then move devices until the grid's are kept.

    A device that gets no permit is left in its normal mode: one with no wish, or one that cannot be checked.
    Caps on PV leave `sun_room_kw` for the batteries, unless they have just failed to take it up, or a device is moved.
    """
    if (grid_kw := snapshot.meter.power_kw) is None:
        return {}
    moment, caps_kw = home.moment_at(snapshot.time), {}
    ranges: dict[str, PowerRange] = {}
    powers: dict[str, float] = {}
    lingering_kw = 0.0
    for name in sorted(wishes_kw, key=lambda name: home.devices[name].gives_way):
        device, state, wish_kw = home.devices[name], snapshot.devices[name], float(wishes_kw[name])
        safe = device.safe_range(state, moment)
        if safe is None or state.is_left_alone or state.measured.power_kw is None or math.isnan(wish_kw):
            continue
        if device.solar_peak_kw:
            # No more sun can be counted on than is there now.
            caps_kw[name], safe = wish_kw, PowerRange(min(state.measured.power_kw, 0), 0)
        elif math.isinf(wish_kw):
            continue
        ranges[name], powers[name] = safe, safe.nearest(wish_kw)
        grid_kw += powers[name] - state.measured.power_kw
        if not state.measured.access.is_exact:
            # A thermostat stops when it likes, so what it draws is not handed to another device until it has.
            lingering_kw += max(state.measured.power_kw - powers[name], 0)

    min_grid_kw, max_grid_kw = home.grid.limits_kw
    is_starting = any(
        ranges[name].min_running_kw and power_kw > 0 and (snapshot.devices[name].measured.power_kw or 0) < RUNNING_KW
        for name, power_kw in powers.items()
    )
    margin_kw = _STARTING_MARGIN_KW if is_starting else _GRID_MARGIN_KW
    min_grid_kw, max_grid_kw = min(min_grid_kw + _GRID_MARGIN_KW, 0), max(max_grid_kw - margin_kw - lingering_kw, 0)
    was_charging = any(home.devices[name].storage and snapshot.devices[name].memory.commanded_on for name in powers)
    if was_charging and (snapshot.meter.power_kw or 0) < min_grid_kw - _GRID_MARGIN_KW:
        sun_room_kw = 0.0
    for overriding in False, True:
        for name, safe in ranges.items():
            if abs(excess_kw := grid_kw - min(max(grid_kw, min_grid_kw), max_grid_kw)) < 1e-9:
                break
            moved_kw = safe.nearest(powers[name] - excess_kw, excess_kw > 0, overriding) - powers[name]
            # A unit that is on or off may overshoot, but not past the other limit.
            if moved_kw * excess_kw < 0 and abs(moved_kw) - abs(excess_kw) <= max_grid_kw - min_grid_kw:
                powers[name] += moved_kw
                grid_kw += moved_kw
                sun_room_kw = 0.0

    permits, room_down_kw, room_up_kw = {}, max(grid_kw - min_grid_kw, 0), max(max_grid_kw - grid_kw, 0)
    for name, power_kw in powers.items():
        low_kw, high_kw = power_kw - room_down_kw / len(powers), power_kw + room_up_kw / len(powers)
        if peak_kw := (device := home.devices[name]).solar_peak_kw:
            cap_kw = min(max(caps_kw[name], power_kw - (room_down_kw + sun_room_kw) / len(caps_kw)), 0)
            if cap_kw > -MOST_OF_PEAK * peak_kw:
                permits[name] = Permit(cap_kw, cap_kw, 0)
        else:
            low_kw, high_kw = ranges[name].nearest(low_kw, False), ranges[name].nearest(high_kw)
            seconds = device.safe_seconds(snapshot.devices[name], power_kw, moment)
            permits[name] = Permit(power_kw, min(low_kw, power_kw), max(high_kw, power_kw), safe_seconds=seconds)
    return permits
