"""A cold room in a simulated home. Its gateway has only the bundle that was trained from its simulator."""

from pathlib import Path

from edge_agent.devices.black_box import BlackBox
from edge_agent.drivers.simulated.device import Chance, Step
from edge_agent.drivers.simulated.kinds.black_box import SimulatedBlackBox
from fleet_sim.populations import cold_room_simulator
from hearth_runtime.slots import SLOT_HOURS
from hearth_runtime.timetable import DAY_SECONDS

SIMULATOR = Path(cold_room_simulator.__file__)
BUNDLE = SIMULATOR.with_name("cold-room")


def cold_room(temperature_c: float) -> BlackBox:
    return BlackBox(
        model=BUNDLE, rated_kw=1.2, min_c=2, max_c=7, temperature_c=temperature_c, min_on_minutes=30, min_off_minutes=30
    )


class SimulatedColdRoom(SimulatedBlackBox):
    """The room warms and cools up to a tenth faster or slower than the simulator that its bundle learned from."""

    def __init__(self, settings: BlackBox, chance: Chance, now: float) -> None:
        super().__init__(settings, chance, now)
        self._pace = 1 + 0.1 * chance.spreads(1)[0]

    def change_per_slot(self, step: Step, power_kw: float) -> float:
        outdoor_c, hour = step.conditions.outdoor_c or 0.0, step.local % DAY_SECONDS / 3600
        return self._pace * SLOT_HOURS * cold_room_simulator.warming_k_per_hour(self.level, outdoor_c, hour, power_kw)
