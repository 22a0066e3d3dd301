"""A PV array that the gateway measures and does not steer."""

from typing import Literal

from pydantic import Field

from edge_agent.planning.problem import DevicePlan, PlanReader, Problem
from edge_agent.snapshot import Measurement
from protocol.settings import Section


class Pv(Section):
    kind: Literal["pv"] = "pv"
    peak_kw: float = Field(5.0, gt=0, le=1000)

    def formulate(self, name: str, measurement: Measurement, problem: Problem) -> PlanReader:
        power_kw = -problem.horizon.pv_kw[name]
        problem.add_fixed(power_kw)
        return lambda _: DevicePlan(power_kw)
