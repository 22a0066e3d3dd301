"""What every simulated device provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from edge_agent.drivers.simulated.surroundings import Conditions
from edge_agent.snapshot import Command, Measurement


class Step(NamedTuple):
    start: float
    """In epoch seconds. `local` is the same moment by the local clock."""
    local: float
    seconds: float
    conditions: Conditions


@dataclass(frozen=True)
class Chance:
    """The ways in which one device differs from its settings. With no seed, it does not."""

    seed: Sequence[int] | None
    zone: ZoneInfo

    def spreads(self, count: int, occasion: int = 0) -> list[float]:
        """Numbers between -1 and 1, which are the same for the same occasion."""
        if self.seed is None:
            return [0.0] * count
        return list(np.random.default_rng([*self.seed, occasion]).uniform(-1, 1, count).tolist())


class SimulatedDevice(ABC):
    command: Command | None = None
    running_cost: float = 0.0
    """Fuel and wear so far."""
    outside_band_k: float = -math.inf
    """For a device that serves a room. Below zero, the room is inside its band."""

    @abstractmethod
    def power_kw(self, step: Step, others_kw: float) -> float:
        """A command is obeyed up to the physical limits, past the resident's. With none it is in its normal mode."""

    def advance(self, step: Step, power_kw: float) -> bool:
        """Returns whether one of the resident's limits was broken."""
        return False

    def measure(self, power_kw: float, energy_kwh: float, noise: float) -> Measurement:
        """`noise` is a standard normal number, or 0."""
        return Measurement(power_kw, energy_kwh)

    @property
    def stored_kwh(self) -> float:
        """The import that what it holds will save. Work that it still owes counts as less than nothing."""
        return 0.0
