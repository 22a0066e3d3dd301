"""A home battery that takes a power setpoint."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from edge_agent.planning.problem import DevicePlan, Horizon, PlanReader, Problem, StorageRange
from edge_agent.snapshot import Measurement
from home_physics.battery import BatteryModel
from protocol.settings import Section
from sparse_lp.program import Solution


class Battery(Section):
    kind: Literal["battery"] = "battery"
    capacity_kwh: float = Field(gt=0, le=1000)
    charge_kw: float = Field(ge=0, le=500)
    discharge_kw: float = Field(ge=0, le=500)
    charge_efficiency: float = Field(0.95, ge=0.1, le=1)
    discharge_efficiency: float = Field(0.95, ge=0.1, le=1)
    min_soc: float = Field(0.0, ge=0, le=1)
    max_soc: float = Field(1.0, ge=0, le=1)
    soc: float = Field(0.5, ge=0, le=1)
    """Where a simulated battery starts. The gateway itself goes by its driver."""

    @model_validator(mode="after")
    def _usable_range(self) -> Self:
        if self.min_soc >= self.max_soc:
            raise ValueError(f"min_soc ({self.min_soc}) must be below max_soc ({self.max_soc})")
        return self

    @property
    def physics(self) -> BatteryModel:
        return BatteryModel(
            self.capacity_kwh, self.charge_kw, self.discharge_kw, self.charge_efficiency, self.discharge_efficiency
        )

    def formulate(self, name: str, measurement: Measurement, problem: Problem) -> PlanReader:
        """stored[t] = stored[t-1] + hours * (charge * efficiency - discharge / efficiency)"""
        program, hours, slots = problem.program, problem.horizon.hours, problem.slots
        if measurement.soc is None:
            return lambda _: DevicePlan(np.zeros(slots))
        # A battery found outside its range is not forced back, only kept from going further.
        min_kwh = min(self.min_soc, measurement.soc) * self.capacity_kwh
        max_kwh = max(self.max_soc, measurement.soc) * self.capacity_kwh
        min_kw, max_kw = np.full(slots, -self.discharge_kw), np.full(slots, self.charge_kw)
        final_value = self._final_value(problem.horizon)

        power = program.signed(min_kw, max_kw, 0, 0)
        program.keep_one_way(power)
        problem.add_flexible(power, min_kw, max_kw)
        stored = program.variables(slots, min_kwh, max_kwh, np.append(np.zeros(slots - 1), -final_value))
        opening_kwh = np.append(measurement.soc * self.capacity_kwh, np.zeros(slots - 1))
        balance = program.rows(slots, opening_kwh, opening_kwh)
        program.add(balance, stored)
        program.add(balance[1:], stored[:-1], -1)
        program.add(balance, power.positive, -hours * self.charge_efficiency)
        program.add(balance, power.negative, hours / self.discharge_efficiency)

        def read(solution: Solution) -> DevicePlan:
            kwh = solution.values[stored]
            storage = StorageRange(
                min_kw, max_kw, kwh - min_kwh, max_kwh - kwh,
                self.charge_efficiency, self.discharge_efficiency, final_value,
            )  # fmt: skip
            return DevicePlan(solution.net(power), storage, -solution.row_duals[balance])

        return read

    def _final_value(self, horizon: Horizon) -> float:
        """Leftover charge will replace imports later, at worst in the cheapest hours."""
        return max(float(horizon.import_price.min()), 0.0) * self.discharge_efficiency
