"""What every simulated device provides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from edge_agent.devices.kind import DeviceKind
from edge_agent.drivers.readings import Role
from edge_agent.drivers.simulated.surroundings import Conditions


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


@dataclass(frozen=True, slots=True)
class Inputs:
    """What a device's knobs ask of it. The default leaves it to its own controller."""

    may_run: bool | None = None
    """True runs it until its own cut-out, and False holds it off."""
    level_kw: float | None = None
    """A battery's power. For any other device, the most that it may draw or produce."""
    setpoint_c: float | None = None
    has_supply: bool = True

    def within_level(self, kw: float) -> float:
        return kw if self.level_kw is None else min(kw, self.level_kw)


class SimulatedDevice(ABC):
    has_past: bool = False
    """The twin runs through the days before a simulation begins, since the gateway learns from their record."""
    inputs: Inputs = Inputs()
    running_cost: float = 0.0
    """Fuel and wear so far."""
    outside_band_k: float = -math.inf
    """For a device that serves a room. Below zero, the room is inside its band."""

    @abstractmethod
    def power_kw(self, step: Step, others_kw: float) -> float:
        """Its inputs are obeyed past the resident's limits, up to its own."""

    def advance(self, step: Step, power_kw: float) -> bool:
        """Returns whether one of the resident's limits was broken."""
        return False

    def adopt(self, settings: DeviceKind, now: float) -> None:
        """The resident has changed its comfort settings, and lives by them."""
        return

    def readings(self) -> dict[Role, float]:
        """The truth of what its sensors measure, beside power."""
        return {}

    @property
    def follows_meter(self) -> bool:
        return False

    @property
    def stored_kwh(self) -> float:
        """The import that what it holds will save. Work that it still owes counts as less than nothing."""
        return 0.0
