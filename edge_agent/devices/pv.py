"""A PV array. One that can be curtailed takes a cap on its output."""

from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field

from edge_agent.devices.kind import DeviceKind, Moment, PowerRange, Wish
from edge_agent.planning.horizon import Horizon
from edge_agent.planning.plan import DevicePlan, Plan, StorageRange
from edge_agent.planning.problem import PlanReader, Problem
from edge_agent.planning.reasons import ACTIVE_KW, FOR_THE_FLEET, PlannedSlot, because
from edge_agent.snapshot import DeviceState, Measurement
from energy_data.feeds.settings import ArrayForecast
from hearth_runtime.phrases import phrase
from sparse_lp.program import Floats, Solution

# What a capped array could give is unknown, so the controller counts on a little more each cycle.
_PROBE_KW = 0.5


class Pv(DeviceKind, ArrayForecast):
    gives_way = 9
    produces = True

    kind: Literal["pv"] = "pv"
    peak_kw: float = Field(5.0, gt=0, le=1000)
    curtailable: bool = False

    @property
    def solar_peak_kw(self) -> float:
        return self.peak_kw

    @property
    def running_kw(self) -> tuple[float, float]:
        return 0.0, self.peak_kw

    def steerings(self) -> dict[str, str]:
        return {"power": "" if self.curtailable else "curtailable = true"}

    def normal_kw(self, name: str, state: DeviceState, horizon: Horizon, others_kw: Floats) -> Floats:
        return -horizon.pv_kw[name]

    def worth_kept(self, power_kw: Floats, hours: Floats, price: float) -> float:
        return 0.0

    def described(self, start: float, zone: ZoneInfo) -> DeviceState:
        return DeviceState(Measurement(0.0))

    def formulate(self, name: str, state: DeviceState, problem: Problem) -> PlanReader:
        if not self.curtailable:
            return self.formulate_alone(name, state, problem)
        output_kw, hours = problem.horizon.pv_kw[name], problem.horizon.hours
        problem.add_fixed(-output_kw)
        curtailed = problem.program.variables(problem.slots, upper=output_kw.clip(0))
        problem.ties.add(curtailed, problem.ties.curtailing_price * hours)
        problem.add_flexible(curtailed, 0, output_kw.clip(0))

        def read(solution: Solution) -> DevicePlan:
            no_bound_kwh = np.full(problem.slots, output_kw.clip(0) @ hours)
            storage = StorageRange(-output_kw, np.zeros(problem.slots), no_bound_kwh, no_bound_kwh)
            return DevicePlan(solution.values[curtailed] - output_kw, storage)

        return read

    def safe_range(self, state: DeviceState, moment: Moment) -> PowerRange | None:
        return PowerRange(-np.inf, 0) if self.curtailable else None

    def wish(self, name: str, plan: Plan, state: DeviceState, moment: Moment) -> Wish | None:
        if not self.curtailable or state.measured.power_kw is None:
            return None
        if plan.horizon.import_price[0] < 0 and plan.devices[name].power_kw[0] > -ACTIVE_KW:
            return Wish(0.0, yields_kw=(state.measured.power_kw - _PROBE_KW, 0))
        all_kw = min(state.measured.power_kw, 0) - _PROBE_KW * state.memory.held_back
        return Wish(all_kw, (all_kw, 0) if plan.horizon.export_price[0] < 0 else None, (all_kw, 0))

    def reason(self, name: str, occasion: PlannedSlot) -> str:
        horizon, slot = occasion.plan.horizon, occasion.slot
        if horizon.pv_kw[name][slot] + occasion.plan.devices[name].power_kw[slot] <= ACTIVE_KW:
            return ""
        for circuit in (each for each in occasion.plan.circuits if name in each.devices):
            if (
                sum(occasion.plan.devices[each].power_kw[slot] for each in circuit.devices)
                < circuit.min_kw[slot] + ACTIVE_KW
            ):
                return because(phrase("clipped"), phrase("the circuit {name} is at its limit", name=circuit.name))
        if occasion.is_asked(name, 1):
            return because(phrase("curtailed"), FOR_THE_FLEET)
        if horizon.import_price[slot] < 0:
            return because(phrase("curtailed"), phrase("the price is negative"))
        if horizon.export_price[slot] < 0:
            return because(phrase("curtailed"), phrase("exporting costs money"))
        return because(phrase("curtailed"), phrase("export is at its limit"))
