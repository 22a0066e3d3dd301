"""An example of a kind of device: a fountain that runs at a fixed power for some kWh a day, at any hours."""

from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field

from edge_agent.devices.kind import DeviceKind, Moment, PowerRange, Wish
from edge_agent.planning.horizon import Horizon
from edge_agent.planning.plan import DevicePlan, Plan
from edge_agent.planning.problem import PlanReader, Problem
from edge_agent.planning.reasons import ACTIVE_KW, PlannedSlot
from edge_agent.snapshot import DeviceState, Measurement
from sparse_lp.program import Floats


class Fountain(DeviceKind):
    gives_way = 1

    kind: Literal["fountain"] = "fountain"
    rated_kw: float = Field(gt=0)
    daily_kwh: float = Field(ge=0)

    @property
    def running_kw(self) -> tuple[float, float]:
        return self.rated_kw, self.rated_kw

    def steerings(self) -> dict[str, str]:
        return {"words": "", "relay": ""}

    def described(self, start: float, zone: ZoneInfo) -> DeviceState:
        return DeviceState(Measurement(0.0))

    def normal_kw(self, name: str, state: DeviceState, horizon: Horizon, others_kw: Floats) -> Floats:
        return np.full(len(others_kw), min(self.daily_kwh / 24, self.rated_kw))

    def formulate(self, name: str, state: DeviceState, problem: Problem) -> PlanReader:
        """sum(power * hours) = what it would use in its normal mode"""
        program, horizon = problem.program, problem.horizon
        power = program.variables(problem.slots, upper=self.rated_kw)
        problem.add_flexible(power, 0, self.rated_kw)
        kwh = float(self.normal_kw(name, state, horizon, horizon.load_kw) @ horizon.hours)
        program.add_sum(program.rows(1, kwh, kwh), power, horizon.hours)
        return lambda solution: DevicePlan(solution.values[power])

    def safe_range(self, state: DeviceState, moment: Moment) -> PowerRange:
        return PowerRange(0, self.rated_kw, min_running_kw=self.rated_kw)

    def wish(self, name: str, plan: Plan, state: DeviceState, moment: Moment) -> Wish:
        return Wish(self.rated_kw if plan.devices[name].power_kw[0] > self.rated_kw / 2 else 0.0)

    def reason(self, name: str, occasion: PlannedSlot) -> str:
        is_running = occasion.plan.devices[name].power_kw[occasion.slot] > ACTIVE_KW
        return "running: among the day's cheapest hours" if is_running else ""
