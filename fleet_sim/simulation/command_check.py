"""Checks that each commanded power reaches its simulated device. Costs and peaks alone hide a fault in the steering."""

from collections.abc import Mapping

from edge_agent.drivers.simulated.clocked import ClockedHome
from edge_agent.drivers.simulated.device import Step
from fleet_sim.simulation.truth import Truth
from hearth_runtime.slots import SLOT_SECONDS

# Beside a number's own step, for the deadband.
_TOLERANCE_KW = 0.2
_PATIENCE_SECONDS = 45


def watch_commands(devices: ClockedHome, truth: Truth, slots: range) -> None:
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
