"""The linear program of one home, to which each device adds its part."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from edge_agent.snapshot import Measurement
from sparse_lp.program import Floats, Indices, Program, Signed, Solution


@dataclass(frozen=True)
class Horizon:
    """One value for each slot."""

    hours: Floats
    import_price: Floats
    export_price: Floats
    load_kw: Floats
    pv_kw: Mapping[str, Floats]


@dataclass(frozen=True)
class StorageRange:
    """What a device that stores energy could do instead of its plan."""

    min_kw: Floats
    max_kw: Floats
    below_kwh: Floats
    above_kwh: Floats
    charge_efficiency: float
    discharge_efficiency: float
    final_value: float


@dataclass(frozen=True)
class DevicePlan:
    power_kw: Floats
    storage: StorageRange | None = None
    stored_value: Floats | None = None
    """What one more kWh in store would be worth, in each slot."""


PlanReader = Callable[[Solution], DevicePlan]


class Problem:
    def __init__(self, horizon: Horizon) -> None:
        self.horizon = horizon
        self.slots = len(horizon.hours)
        self.program = Program()
        self.fixed_kw = horizon.load_kw.copy()
        self.flexible_min_kw, self.flexible_max_kw = np.zeros(self.slots), np.zeros(self.slots)
        self.flexible: list[Signed] = []
        self.shortfalls: dict[str, tuple[Indices, Floats]] = {}
        # Penalties are multiples of the dearest price, so that they work in any currency.
        self.price_scale = max(np.abs(horizon.import_price).max(), np.abs(horizon.export_price).max(), 0.01)

    def add_fixed(self, power_kw: Floats) -> None:
        self.fixed_kw += power_kw

    def add_flexible(self, power: Signed, min_kw: Floats, max_kw: Floats) -> None:
        self.flexible.append(power)
        self.flexible_min_kw += min_kw
        self.flexible_max_kw += max_kw

    def shortfall(self, name: str, weight: float) -> Indices:
        """Variables for the kW by which a wish is missed. An early miss costs more: a late one may never come."""
        cost = weight * self.price_scale * self.horizon.hours * np.linspace(1.2, 1, self.slots)
        variables = self.program.variables(self.slots, cost=cost)
        self.shortfalls[name] = variables, cost
        return variables


class Plannable(Protocol):
    def formulate(self, name: str, measurement: Measurement, problem: Problem) -> PlanReader:
        """Add this device's variables and rows, and return the function that reads its plan from a solution."""
