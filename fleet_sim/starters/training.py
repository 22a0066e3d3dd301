"""Trains starter bundles for devices, one on each core."""

from collections.abc import Callable, Sequence

from aggregator.cli import device_training as command
from aggregator.learning.devices.black_box import load_simulator
from aggregator.learning.devices.training import Method, simulated_training_set, train
from fleet_sim.populations import cold_room
from fleet_sim.starters import SEED
from fleet_sim.starters.devices import STARTERS
from fleet_sim.support.workers import spare_cores
from hearth_runtime.slots import system_clock
from protocol.models.devices.bundle import DeviceBundle
from protocol.models.devices.model import DeviceModel

DRAWS = {Method.DEFAULT: 500_000, Method.PAPER: 2_000_000}
"""The default adds about three examples near a limit to each."""
STEPS = {Method.DEFAULT: 24_000, Method.PAPER: 16_000}


def train_devices(names: Sequence[str], method: Method, on_done: Callable[[], None]) -> dict[str, DeviceModel]:
    with spare_cores(waits=True) as workers:
        runs = {name: workers.submit(_trained, name, method) for name in names}
        for run in runs.values():
            run.add_done_callback(lambda _: on_done())
        return {name: DeviceModel(run.result()) for name, run in runs.items()}


def _trained(name: str, method: Method) -> DeviceBundle:
    if name in STARTERS:
        training_set, steps = simulated_training_set(STARTERS[name], DRAWS[method], method, SEED), STEPS[method]
    else:
        simulator = load_simulator(cold_room.SIMULATOR, name)
        training_set, steps = (
            simulated_training_set(simulator, command.DRAWS, method, SEED, command.MARGIN),
            command.STEPS,
        )
    return train(training_set, method, steps, SEED, system_clock().replace(microsecond=0)).bundle
