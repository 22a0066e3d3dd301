"""The last check before any command reaches a device. The guard knows no forecast, price or signal."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from edge_agent.devices.capabilities import MOST_OF_PEAK
from edge_agent.devices.kind import RUNNING_KW, PowerRange
from edge_agent.drivers.limits import Limit
from edge_agent.home.settings import HomeSettings
from edge_agent.snapshot import Snapshot

# Room for the meter's error.
_MARGIN_KW = 0.05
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
    is_limited: bool = False
    """A limit of the grid or of a circuit has moved the power."""
    regret: float = 0.0
    """What keeping a battery's mode has cost since another became better."""
    passed_ends: frozenset[bool] = frozenset()
    """The ends of its range that its normal mode has been seen to pass. True is the top."""


@dataclass
class _Flow:
    """The power under one limit if the permits are kept, and the range that it must stay in."""

    limit: Limit
    kw: float
    min_kw: float
    max_kw: float

    @property
    def excess_kw(self) -> float:
        return self.kw - min(max(self.kw, self.min_kw), self.max_kw)

    @property
    def room_down_kw(self) -> float:
        return max(self.kw - self.min_kw, 0)

    @property
    def room_up_kw(self) -> float:
        return max(self.max_kw - self.kw, 0)


def guard(
    home: HomeSettings, snapshot: Snapshot, wishes_kw: Mapping[str, float], sun_room_kw: float = 0.0
) -> dict[str, Permit]:
    """Narrow each wish to the device's limits and the resident's, then move devices until all shared limits are kept.

    A device that gets no permit is left in its normal mode: one with no wish, or one that cannot be checked.
    Caps on PV leave `sun_room_kw` for the batteries, unless they have just failed to take it up, or a device is moved.
    """
    if snapshot.meter.power_kw is None:
        return {}
    moment, ranges = home.moment_at(snapshot.time), _safe_ranges(home, snapshot, wishes_kw)
    powers = {name: safe.nearest(float(wishes_kw[name])) for name, safe in ranges.items()}
    _narrow_trades(home, snapshot, ranges, powers)
    flows = [_flow(limit, snapshot, ranges, powers) for limit in home.limits]
    was_charging = any(home.devices[name].storage and snapshot.devices[name].memory.commanded_on for name in powers)
    is_exporting_too_much = snapshot.meter.power_kw < flows[-1].min_kw - _MARGIN_KW
    moved = _keep_limits(flows, ranges, powers)
    if moved or (was_charging and is_exporting_too_much):
        sun_room_kw = 0.0

    permits, arrays = {}, [name for name in powers if home.devices[name].solar_peak_kw]
    for name, power_kw in powers.items():
        device, own = home.devices[name], [flow for flow in flows if flow.limit.covers(name)]
        sharers = arrays if device.solar_peak_kw else powers
        shares = [(flow, sum(map(flow.limit.covers, sharers))) for flow in own]
        if device.solar_peak_kw:
            room_kw = min((flow.room_down_kw + sun_room_kw) / count for flow, count in shares)
            if (
                cap_kw := min(max(float(wishes_kw[name]), power_kw - room_kw), 0)
            ) > -MOST_OF_PEAK * device.solar_peak_kw:
                permits[name] = Permit(cap_kw, cap_kw, 0)
            continue
        low_kw = ranges[name].nearest(power_kw - min(flow.room_down_kw / count for flow, count in shares), False)
        high_kw = ranges[name].nearest(power_kw + min(flow.room_up_kw / count for flow, count in shares))
        seconds = device.safe_seconds(snapshot.devices[name], power_kw, moment)
        permits[name] = Permit(
            power_kw, min(low_kw, power_kw), max(high_kw, power_kw), safe_seconds=seconds, is_limited=name in moved
        )
    return permits


def _safe_ranges(home: HomeSettings, snapshot: Snapshot, wishes_kw: Mapping[str, float]) -> dict[str, PowerRange]:
    """Of the devices that can be commanded, in the order in which they give way."""
    moment, ranges = home.moment_at(snapshot.time), {}
    for name in sorted(wishes_kw, key=lambda name: home.devices[name].gives_way):
        device, state = home.devices[name], snapshot.devices[name]
        safe = device.safe_range(state, moment)
        if safe is None or state.is_left_alone or state.measured.power_kw is None or math.isnan(wishes_kw[name]):
            continue
        if device.solar_peak_kw:
            # No more sun can be counted on than is there now.
            ranges[name] = PowerRange(min(state.measured.power_kw, 0), 0)
        elif not math.isinf(wishes_kw[name]):
            ranges[name] = safe
    return ranges


def _narrow_trades(
    home: HomeSettings, snapshot: Snapshot, ranges: dict[str, PowerRange], powers: dict[str, float]
) -> None:
    """Keeps each battery to what it may buy and sell. It counts on no load that has not come, and on no capped sun."""
    present_kw = {name: state.measured.power_kw or 0.0 for name, state in snapshot.devices.items()}
    batteries = {name: battery for name in ranges if (battery := home.devices[name].storage)}
    demand_kw, produced_kw = snapshot.meter.power_kw or 0.0, 0.0
    for name, kw in present_kw.items():
        coming_kw = powers.get(name, kw)
        demand_kw -= kw if name in batteries else max(kw - coming_kw, 0)
        produced_kw -= max(kw, coming_kw) if home.devices[name].produces else 0
    for name in sorted(batteries, key=lambda name: batteries[name].export_to_grid):
        low_kw = -math.inf if batteries[name].export_to_grid else -max(demand_kw, 0)
        ranges[name] = ranges[name].within(
            low_kw, math.inf if batteries[name].charge_from_grid else max(produced_kw, 0)
        )
        powers[name] = ranges[name].nearest(powers[name])
        demand_kw, produced_kw = demand_kw + min(powers[name], 0), produced_kw - max(powers[name], 0)


def _flow(limit: Limit, snapshot: Snapshot, ranges: Mapping[str, PowerRange], powers: Mapping[str, float]) -> _Flow:
    measured = {name: state.measured for name, state in snapshot.devices.items() if limit.covers(name)}
    present_kw = {name: each.power_kw or 0.0 for name, each in measured.items()}
    kw = snapshot.meter.power_kw or 0.0 if limit.devices is None else sum(present_kw.values())
    lingering_kw, margin_kw = 0.0, _MARGIN_KW
    for name in filter(limit.covers, powers):
        kw += powers[name] - present_kw[name]
        if not measured[name].access.is_exact:
            # A thermostat stops when it likes, so what it draws is not handed to another device until it has.
            lingering_kw += max(present_kw[name] - powers[name], 0)
        # A circuit's flow is made of its devices' own powers, so no household load can take the room again.
        if limit.devices is None and ranges[name].min_running_kw and powers[name] > 0 and present_kw[name] < RUNNING_KW:
            margin_kw = _STARTING_MARGIN_KW
    min_kw, max_kw = limit.present_kw(snapshot.signalled_kw)
    return _Flow(limit, kw, min(min_kw + _MARGIN_KW, 0), max(max_kw - margin_kw - lingering_kw, 0))


def _keep_limits(flows: Sequence[_Flow], ranges: Mapping[str, PowerRange], powers: dict[str, float]) -> set[str]:
    """Gives the devices that it has moved. The resident's limits give way only once all else has."""
    moved = set()
    for overriding in False, True:
        for flow in flows:
            for name in filter(flow.limit.covers, ranges):
                if abs(excess_kw := flow.excess_kw) < 1e-9:
                    break
                own = [each for each in flows if each.limit.covers(name)]
                rooms_kw = [each.room_down_kw if excess_kw > 0 else each.room_up_kw for each in own]
                step_kw = math.copysign(min(abs(excess_kw), *rooms_kw), -excess_kw)
                moved_kw = ranges[name].nearest(powers[name] + step_kw, excess_kw > 0, overriding) - powers[name]
                # A unit that is on or off may overshoot, but not past a limit on the other side.
                if moved_kw * excess_kw < 0 and abs(moved_kw) <= min(rooms_kw) + 1e-9:
                    powers[name] += moved_kw
                    moved.add(name)
                    for each in own:
                        each.kw += moved_kw
    return moved
