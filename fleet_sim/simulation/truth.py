"""What really happened in a simulated home, recorded beside its gateway and hidden from it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edge_agent.drivers.simulated.clocked import ClockedHome
from edge_agent.drivers.simulated.device import Step
from edge_agent.drivers.simulated.home import SimulatedHome
from edge_agent.home.settings import HomeSettings
from edge_agent.snapshot import GRID, LOAD
from hearth_runtime.slots import SLOT_SECONDS, Floats

# Beside a number's own step, for the deadband.
_TOLERANCE_KW = 0.2
_PATIENCE_SECONDS = 45


@dataclass(frozen=True)
class Truth:
    power_kw: dict[str, Floats]
    """The mean in each slot, by channel."""
    stored_kwh: Floats
    """The import that the devices' charge and heat will save, at the start and after each slot, from any zero."""
    running_cost: Floats
    """Fuel and wear up to each slot's end."""
    broke_limit: NDArray[np.bool_]
    outside_band_k: Floats
    """The most by which a room was outside its band in each slot. Below zero, it stayed inside."""
    missed_command: NDArray[np.bool_]
    """A device's number asked for another power than its gateway had commanded."""


def watch(house: SimulatedHome, settings: HomeSettings, slots: range) -> Truth:
    """The result fills in as the house runs."""
    devices = house.devices.values()
    truth = Truth(
        {channel: np.zeros(len(slots)) for channel in (GRID, LOAD, *settings.devices)},
        np.full(len(slots) + 1, sum(device.stored_kwh for device in devices), dtype=float),
        np.zeros(len(slots)),
        np.zeros(len(slots), dtype=bool),
        np.full(len(slots), -np.inf),
        np.zeros(len(slots), dtype=bool),
    )

    def observe(step: Step, powers_kw: Mapping[str, float], outside_limits: list[str]) -> None:
        at = int(step.start // SLOT_SECONDS) - slots.start
        for channel, kw in powers_kw.items():
            truth.power_kw[channel][at] += kw * step.seconds / SLOT_SECONDS
        for device in devices:
            if device.outside_band_k > truth.outside_band_k[at]:
                truth.outside_band_k[at] = device.outside_band_k
        if outside_limits:
            truth.broke_limit[at] = True
        if (step.start + step.seconds) % SLOT_SECONDS == 0:
            truth.stored_kwh[at + 1] = sum(device.stored_kwh for device in devices)
            truth.running_cost[at] = sum(device.running_cost for device in devices)

    house.observer = observe
    return truth


def watch_commands(devices: ClockedHome, truth: Truth, slots: range) -> None:
    """Checks that each commanded power reaches its device. Costs and peaks alone hide a fault in the steering."""
    house, observe = devices.house, devices.house.observer
    numbers = [name for name in house.devices if (way := house.electronics[name].interface.way) and way.sets_level]
    missed_seconds = dict.fromkeys(numbers, 0.0)

    def check(step: Step, powers_kw: Mapping[str, float], outside_limits: list[str]) -> None:
        for name in numbers:
            missed_seconds[name] = missed_seconds[name] + step.seconds if _is_missed(devices, name) else 0
            if missed_seconds[name] > _PATIENCE_SECONDS:
                truth.missed_command[int(step.start // SLOT_SECONDS) - slots.start] = True
        if observe:
            observe(step, powers_kw, outside_limits)

    house.observer = check


def _is_missed(devices: ClockedHome, name: str) -> bool:
    steered, inputs = devices.drivers.steered[name], devices.house.devices[name].inputs
    if (command := steered.capped_command) is None:
        return False
    if inputs.level_kw is None:
        return command.follows_meter_kw is None
    interface = devices.house.electronics[name].interface
    most_kw, step_kw = (interface.kw_per_unit * number for number in (interface.scale.high, interface.scale.step))
    wanted_kw = min(-command.power_kw if steered.device.produces else command.power_kw, most_kw)
    return abs((0 if inputs.may_run is False else inputs.level_kw) - wanted_kw) > step_kw + _TOLERANCE_KW
