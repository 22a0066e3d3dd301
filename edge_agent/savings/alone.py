"""Splits the difference between two bills among the devices."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from edge_agent.devices.kind import DeviceKind
from edge_agent.planning.horizon import Horizon
from edge_agent.snapshot import DeviceState
from hearth_runtime.slots import Floats


@dataclass(frozen=True)
class Split:
    """By slot, with wear counted. What is left in store is counted only where `stored` has it."""

    saved: dict[str, Floats]
    alone_kw: dict[str, Floats]
    """A battery's is beside the other devices as they were steered."""
    alone_grid_kw: Floats
    grid_kw: dict[str, Floats]
    """Once this device and those before it are steered."""
    stored: dict[str, Floats] = field(default_factory=dict)
    """Of a battery's saving, the part that is still in it."""

    def bill_savings(self, horizon: Horizon) -> dict[str, Floats]:
        """Of each device, on what is bought less what is sold at these prices."""
        bills = [slot_bills(horizon, kw) for kw in (self.alone_grid_kw, *self.grid_kw.values())]
        return {name: bills[at] - bills[at + 1] for at, name in enumerate(self.grid_kw)}


def slot_bills(horizon: Horizon, grid_kw: Floats) -> Floats:
    return np.asarray(grid_kw * np.where(grid_kw > 0, horizon.import_price, horizon.export_price) * horizon.hours)


def savings_by_device(
    devices: Mapping[str, DeviceKind],
    states: Mapping[str, DeviceState],
    horizon: Horizon,
    grid_kw: Floats,
    steered_kw: Mapping[str, Floats],
    alone_kw: Mapping[str, Floats],
) -> Split:
    """From the home alone, the devices are steered one after another. Batteries come last, as they answer the rest.

    `alone_kw` has every device but the batteries, and `states` has those at the start.
    """
    batteries = {name: storage for name, device in devices.items() if (storage := device.storage)}

    def with_batteries(others_kw: Floats) -> tuple[Floats, dict[str, Floats]]:
        own_kw = {}
        for name in batteries:
            own_kw[name] = devices[name].normal_kw(name, states[name], horizon, others_kw)
            others_kw = others_kw + own_kw[name]
        return others_kw, own_kw

    def costs(total_kw: Floats, own_kw: Mapping[str, Floats]) -> Floats:
        wear = sum(batteries[name].wear_cost * np.maximum(-kw, 0) for name, kw in own_kw.items())
        return slot_bills(horizon, total_kw) + wear * horizon.hours

    others_kw = grid_kw - sum(steered_kw.values()) + sum(alone_kw.values())
    total_kw, own_kw = with_batteries(others_kw)
    alone_grid_kw, before, saved, steps_kw = total_kw, costs(total_kw, own_kw), {}, {}
    for name in alone_kw:
        if (steered_kw[name] != alone_kw[name]).any():
            others_kw = others_kw + steered_kw[name] - alone_kw[name]
            total_kw, own_kw = with_batteries(others_kw)
        saved[name], before = before - (after := costs(total_kw, own_kw)), after
        steps_kw[name] = total_kw
    every_alone_kw = {**alone_kw, **own_kw}
    for name in batteries:
        total_kw, own_kw[name] = total_kw + steered_kw[name] - own_kw[name], steered_kw[name]
        saved[name], before = before - (after := costs(total_kw, own_kw)), after
        steps_kw[name] = total_kw
    return Split(saved, every_alone_kw, alone_grid_kw, steps_kw)
