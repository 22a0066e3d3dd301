"""What an unbroken run of steered quarter-hours has saved, from its readings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from edge_agent.devices.kind import RUNNING_KW, DeviceKind, at_once_kw
from edge_agent.planning.horizon import Horizon
from edge_agent.savings.alone import Split, savings_by_device
from edge_agent.savings.terms import Terms
from edge_agent.snapshot import GRID, DeviceState, Measurement
from hearth_runtime.slots import SLOT_HOURS, Floats


def measured_savings(
    devices: Mapping[str, DeviceKind],
    horizon: Horizon,
    terms: Sequence[Terms],
    powers_kw: Mapping[str, Floats],
    socs: Mapping[str, float],
    added_kw: Mapping[str, Floats],
) -> Split:
    """`socs` has each battery's charge at the start, and `added_kw` what steering added to each room and tank."""
    steered_kw = {name: kw for name, kw in powers_kw.items() if name != GRID} | dict(added_kw)
    alone_kw = {name: 0 * kw for name, kw in added_kw.items()}
    for name in steered_kw:
        if devices[name].runs_by_the_clock:
            alone_kw[name] = _by_timer_kw(powers_kw[name], horizon, devices[name])
        elif name not in socs and name not in added_kw:
            alone_kw[name] = _at_once_kw(powers_kw[name], [name in each.ready for each in terms], devices[name])
    states = {name: DeviceState(Measurement(soc=soc)) for name, soc in socs.items()}
    found = savings_by_device(devices, states, horizon, powers_kw[GRID], steered_kw, alone_kw)
    stored, prices = {}, horizon.import_price
    for name in socs:
        battery = devices[name].storage
        assert battery is not None
        drawn_kw = np.array([powers_kw[name], found.alone_kw[name]])
        given_kw = np.where(drawn_kw > 0, battery.charge_efficiency * battery.discharge_efficiency, 1) * drawn_kw
        fuller_kwh = np.cumsum(given_kw[0] - given_kw[1]) * SLOT_HOURS
        # What is left in a battery has no sure price, so it gets the one that makes the saving smaller.
        left = fuller_kwh * np.maximum(np.where(fuller_kwh > 0, prices.min(), prices.mean()), 0)
        stored[name] = np.diff(left, prepend=0)
    return replace(found, saved={name: each + stored.get(name, 0) for name, each in found.saved.items()}, stored=stored)


def _by_timer_kw(power_kw: Floats, horizon: Horizon, device: DeviceKind) -> Floats:
    """A timer starts it when its window opens."""
    moved_kw = power_kw.copy()
    for window in device.work_windows(horizon.edges[0], horizon.edges[-1], horizon.zone):
        share = horizon.share_within(window)
        most_kw = share * max(device.running_kw[1], power_kw.max())
        moved_kw += (
            at_once_kw(float((share * power_kw.clip(0)) @ horizon.hours), most_kw, horizon.hours) - share * power_kw
        )
    return moved_kw


def _at_once_kw(power_kw: Floats, is_ready: Sequence[bool], device: DeviceKind) -> Floats:
    """A car charges on arrival, and an appliance starts when it is loaded."""
    moved_kw = power_kw.copy()
    for is_stay, run in groupby(range(len(power_kw)), is_ready.__getitem__):
        if is_stay and (slots := list(run)):
            stay_kw, hours = power_kw[slots], np.full(len(slots), SLOT_HOURS)
            if car := device.charging:
                most_kw = np.full(len(slots), max(car.charge_kw, stay_kw.max()))
                moved_kw[slots] = at_once_kw(max(float(stay_kw @ hours), 0), most_kw, hours)
            else:
                moved_kw[slots] = np.roll(stay_kw, -int((stay_kw > RUNNING_KW).argmax()))
    return moved_kw
