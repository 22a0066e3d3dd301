"""What really happened in a simulated home, recorded beside its gateway and hidden from it."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from edge_agent.drivers.simulated import SimulatedHome
from edge_agent.settings import Grid
from edge_agent.snapshot import GRID
from protocol.slots import SLOT_SECONDS, Floats

# The gateway reads the charge to a tenth of a percent.
SOC_TOLERANCE = 0.001
_ROUNDING_KW = 1e-6


class Truth:
    def __init__(self, house: SimulatedHome, grid: Grid, slots: range) -> None:
        self._house, self._limits_kw, self._slots = house, grid.limits_kw, slots
        self.power_kw: dict[str, Floats] = defaultdict(lambda: np.zeros(len(slots)))
        """The mean in each slot, by channel."""
        self.stored_kwh = np.zeros(len(slots))
        """What the batteries could deliver at each slot's end."""
        self.opening_kwh = self._deliverable_kwh()
        self.broke_limit = np.zeros(len(slots), dtype=bool)
        house.observer = self._observe

    def _observe(self, start: float, seconds: float, powers_kw: Mapping[str, float]) -> None:
        at = int(start // SLOT_SECONDS) - self._slots.start
        for channel, kw in powers_kw.items():
            self.power_kw[channel][at] += kw * seconds / SLOT_SECONDS
        self.stored_kwh[at] = self._deliverable_kwh()
        grid_kept = self._limits_kw[0] - _ROUNDING_KW <= powers_kw[GRID] <= self._limits_kw[1] + _ROUNDING_KW
        charge_kept = all(
            battery.nameplate.min_soc - SOC_TOLERANCE <= battery.soc <= battery.nameplate.max_soc + SOC_TOLERANCE
            for battery in self._house.batteries.values()
        )
        self.broke_limit[at] |= not (grid_kept and charge_kept)

    def _deliverable_kwh(self) -> float:
        batteries = self._house.batteries.values()
        return float(sum(b.soc * b.physics.capacity_kwh * b.physics.discharge_efficiency for b in batteries))
