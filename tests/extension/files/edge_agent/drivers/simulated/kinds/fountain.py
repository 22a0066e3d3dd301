"""An example of a simulated twin. In its normal mode, the fountain runs from midnight until it has had its share."""

from edge_agent.devices.fountain import Fountain

from edge_agent.drivers.simulated.device import Chance, SimulatedDevice, Step
from hearth_runtime.timetable import DAY_SECONDS


class SimulatedFountain(SimulatedDevice):
    def __init__(self, settings: Fountain, chance: Chance, now: float) -> None:
        self._rated_kw, self._daily_seconds = settings.rated_kw, 3600 * settings.daily_kwh / settings.rated_kw

    def power_kw(self, step: Step, others_kw: float) -> float:
        may_run = self.inputs.may_run
        runs = step.local % DAY_SECONDS < self._daily_seconds if may_run is None else may_run
        return self._rated_kw if runs else 0.0
