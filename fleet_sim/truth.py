"""What really happened in a simulated home, recorded beside its gateway and hidden from it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edge_agent.drivers.simulated import SimulatedHome
from edge_agent.settings import HomeSettings
from edge_agent.snapshot import GRID, LOAD
from protocol.slots import SLOT_SECONDS, Floats

# The gateway reads the charge to a tenth of a percent.
SOC_TOLERANCE = 0.001
_ROUNDING_KW = 1e-6


@dataclass(frozen=True)
class Truth:
    power_kw: dict[str, Floats]
    """The mean in each slot, by channel."""
    stored_kwh: Floats
    """What the batteries could deliver, at the start and after each slot."""
    broke_limit: NDArray[np.bool_]


def watch(house: SimulatedHome, settings: HomeSettings, slots: range) -> Truth:
    """The result fills in as the house runs."""
    channels, batteries, (min_kw, max_kw) = (GRID, LOAD, *settings.devices), house.batteries, settings.grid.limits_kw

    def deliverable_kwh() -> float:
        return float(sum(b.soc * b.physics.capacity_kwh * b.physics.discharge_efficiency for b in batteries.values()))

    truth = Truth(
        {channel: np.zeros(len(slots)) for channel in channels},
        np.full(len(slots) + 1, deliverable_kwh()),
        np.zeros(len(slots), dtype=bool),
    )

    def observe(start: float, seconds: float, powers_kw: Mapping[str, float]) -> None:
        at = int(start // SLOT_SECONDS) - slots.start
        for channel, kw in powers_kw.items():
            truth.power_kw[channel][at] += kw * seconds / SLOT_SECONDS
        truth.stored_kwh[at + 1] = deliverable_kwh()
        grid_kept = min_kw - _ROUNDING_KW <= powers_kw[GRID] <= max_kw + _ROUNDING_KW
        charge_kept = all(
            wanted.min_soc - SOC_TOLERANCE <= batteries[name].soc <= wanted.max_soc + SOC_TOLERANCE
            for name, wanted in settings.batteries.items()
        )
        truth.broke_limit[at] |= not (grid_kept and charge_kept)

    house.observer = observe
    return truth
