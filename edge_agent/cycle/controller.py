"""Between plans: turns the plan's first slot and the readings into a wish for each device."""

import math
from dataclasses import dataclass, field, replace

from edge_agent.devices.kind import RUNNING_KW, PowerRange, Wish
from edge_agent.home.settings import HomeSettings
from edge_agent.planning.plan import Plan
from edge_agent.snapshot import Snapshot
from hearth_runtime.slots import SLOT_SECONDS

_SAME_KW = 1e-6


@dataclass(frozen=True)
class Decision:
    wishes_kw: dict[str, float]
    grid_kw: float
    """The mean that the meter will show over the rest of the slot if the wishes are granted."""
    follows_meter_kw: dict[str, tuple[float, float]] = field(default_factory=dict)
    """For each device whose wish is only to bring the meter to zero, the range in which that pays."""
    sun_room_kw: float = 0.0
    """More sun than there is now, which the batteries would take up."""
    bounds_kw: tuple[float, float] = -math.inf, math.inf
    """Of a signal or a peak charge, on the rest of the slot."""
    yielded_kw: dict[str, float] = field(default_factory=dict)
    """How far each device has been moved to keep those."""
    asked: frozenset[str] = frozenset()
    """The devices whose wish is a programme's."""


def follow_plan(
    home: HomeSettings, plan: Plan, snapshot: Snapshot, bounds_kw: tuple[float, float], start_delay_s: float = 0.0
) -> Decision:
    """Follow the meter where that pays, then do whatever keeps the rest of the slot within `bounds_kw`."""
    moment, grid_kw, later_kw = home.moment_at(snapshot.time), snapshot.meter.power_kw or 0.0, 0.0
    hoped_kw, battery_holds_meter = 0.0, False
    steered: list[tuple[str, Wish, PowerRange]] = []
    powers_kw, thermostats = {}, set()
    batteries_kw = (snapshot.devices[name].measured.power_kw or 0.0 for name in home.having(lambda each: each.storage))
    spare_kw = sum(min(kw, 0) for kw in batteries_kw) - grid_kw
    for name, device in sorted(home.devices.items(), key=lambda item: item[1].gives_way):
        state = snapshot.devices[name]
        safe, present_kw = device.safe_range(state, moment), state.measured.power_kw
        if safe is None or present_kw is None or state.is_left_alone:
            continue
        if battery_holds_meter and state.memory.held_back:
            # That battery takes up whatever sun a cap hides, so there is no need to feel for it.
            state = replace(state, memory=replace(state.memory, held_back=False))
        if (wish := device.wish(name, plan, state, moment)) is None:
            continue
        if (with_sun := device.with_surplus(wish, spare_kw + present_kw, state, moment)) is not wish:
            wish, spare_kw = with_sun, spare_kw + present_kw - with_sun.power_kw
        if state.measured.access.takes_meter_range and wish.follows_meter_kw:
            low_kw, high_kw = map(safe.nearest, wish.follows_meter_kw)
            battery_holds_meter |= (
                low_kw + _SAME_KW < present_kw - (snapshot.meter.power_kw or 0.0) < high_kw - _SAME_KW
            )
        power_kw = safe.nearest(wish.power_kw)
        # Homes on one tariff would all start in the same second.
        if wish.can_wait and present_kw < RUNNING_KW < power_kw and moment.epoch % SLOT_SECONDS < start_delay_s:
            power_kw = safe.nearest(0)
            wish = Wish(power_kw, mean_kw=wish.power_kw if wish.mean_kw is None else wish.mean_kw)
        steered.append((name, wish, safe))
        powers_kw[name] = power_kw
        # A setpoint is no power, so a thermostat is taken to go on as it is.
        if state.measured.access.takes_setpoint:
            thermostats.add(name)
        else:
            grid_kw += power_kw - present_kw
            # A car or a relay may not start. A battery must not cover a load that has not come.
            # It does make room for the sun that a cap may hide, or the cap could never rise.
            if not wish.follows_meter_kw and not device.solar_peak_kw:
                hoped_kw += power_kw - present_kw
        if wish.mean_kw is not None and abs(power_kw - wish.power_kw) < RUNNING_KW:
            later_kw += wish.mean_kw - power_kw

    def steer(from_kw: float, to_kw: float, yielding: bool) -> float:
        for name, wish, safe in steered:
            if from_kw != to_kw and (span := wish.yields_kw if yielding else wish.follows_meter_kw):
                moved_kw = safe.nearest(min(max(powers_kw[name] + to_kw - from_kw, span[0]), span[1]))
                from_kw += 0 if name in thermostats else moved_kw - powers_kw[name]
                powers_kw[name] = moved_kw
        return from_kw

    grid_kw = steer(grid_kw, hoped_kw, yielding=False) + later_kw
    unbounded_kw = dict(powers_kw)
    grid_kw = steer(grid_kw, min(max(grid_kw, bounds_kw[0]), bounds_kw[1]), yielding=True)
    yielded_kw = {name: kw - unbounded_kw[name] for name, kw in powers_kw.items()}
    spans_kw = {
        name: (safe.nearest(wish.follows_meter_kw[0]), safe.nearest(wish.follows_meter_kw[1]))
        for name, wish, safe in steered
        if wish.follows_meter_kw and powers_kw[name] == unbounded_kw[name]
    }
    arrays = {name: wish for name, wish, _ in steered if home.devices[name].solar_peak_kw}
    battery_spans_kw = {name: span for name, span in spans_kw.items() if home.devices[name].storage}
    sun_room_kw = _sun_room_kw(snapshot, powers_kw, battery_spans_kw) if arrays else 0.0
    for name, wish in arrays.items():
        if wish.yields_kw and powers_kw[name] <= wish.yields_kw[0] + 1e-9:
            # Where export costs money, the cap rises only by what the home imports or would store.
            powers_kw[name] -= max(grid_kw, 0) + sun_room_kw / len(arrays) if wish.follows_meter_kw else math.inf
    return Decision(powers_kw, grid_kw, spans_kw, sun_room_kw, bounds_kw, yielded_kw)


def _sun_room_kw(snapshot: Snapshot, powers_kw: dict[str, float], spans_kw: dict[str, tuple[float, float]]) -> float:
    """Only a battery that is left to hold the meter takes up more sun at once, so that no export limit is passed."""
    return sum(
        max(high_kw - powers_kw[name], 0)
        for name, (low_kw, high_kw) in spans_kw.items()
        if snapshot.devices[name].measured.access.takes_meter_range and powers_kw[name] > low_kw + _SAME_KW
    )
