"""A combined heat and power unit that is on or off, and meets the home's heat demand from a buffer."""

from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, model_validator

from edge_agent.devices.capabilities import HeatBuffer
from edge_agent.devices.kind import Moment, PowerRange, Wish
from edge_agent.devices.situations import Conditions, Starter, band_for_plan, whole_slots
from edge_agent.devices.switched import SwitchedKind
from edge_agent.planning.heat import add_heat_store
from edge_agent.planning.heat_store import HeatStore
from edge_agent.planning.horizon import Horizon
from edge_agent.planning.plan import DevicePlan, Plan, StorageRange
from edge_agent.planning.problem import WISH_WEIGHT, PlanReader, Problem
from edge_agent.planning.reasons import FOR_THE_FLEET, RUNNING, PlannedSlot, because
from edge_agent.planning.switching import OnOff
from edge_agent.snapshot import DeviceState, Measurement
from hearth_runtime.phrases import phrase
from home_physics.heat_store import leaky_step
from sparse_lp.program import Floats, Solution

GUARD_SOC = 0.02
HeatKw = Annotated[float, Field(ge=0, le=1000)]


class Chp(SwitchedKind):
    gives_way = 5
    level_unit = "soc"
    produces = True
    steered_by_readings = ("soc",)

    kind: Literal["chp"] = "chp"
    rated_kw: float = Field(gt=0, le=500)
    heat_kw: float = Field(gt=0, le=1000)
    fuel_kw: float = Field(gt=0, le=2000)
    fuel_price: float = Field(ge=0, le=1e4)
    store_kwh: float = Field(gt=0, le=1e4)
    loss_per_hour: float = Field(0.0, ge=0, le=1)
    min_soc: float = Field(0.0, ge=0, le=1)
    max_soc: float = Field(1.0, ge=0, le=1)
    soc: float = Field(0.5, ge=0, le=1)
    heat_demand_kw: HeatKw | Annotated[tuple[HeatKw, ...], Field(min_length=24, max_length=24)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_soc >= self.max_soc:
            raise ValueError(f"min_soc ({self.min_soc}) must be below max_soc ({self.max_soc})")
        # A condensing unit passes 100% of the fuel's lower heating value.
        if self.rated_kw + self.heat_kw > 1.12 * self.fuel_kw:
            raise ValueError("rated_kw and heat_kw together are more than fuel_kw can give")
        return self

    @property
    def heat_buffer(self) -> HeatBuffer:
        return self

    @property
    def running_kw(self) -> tuple[float, float]:
        return self.rated_kw, self.rated_kw

    @property
    def survives_power_cuts(self) -> bool:
        return False

    def steerings(self) -> dict[str, str]:
        return {"relay": ""}

    def normal_kw(self, name: str, state: DeviceState, horizon: Horizon, others_kw: Floats) -> Floats:
        return -self.rated_kw * np.clip(self._demand_kw(name, horizon) / self.heat_kw, 0, 1)

    def worth_kept(self, power_kw: Floats, hours: Floats, price: float) -> float:
        return self.running_cost(power_kw, hours) + price * float(power_kw @ hours)

    def _demand_kw(self, name: str, horizon: Horizon) -> Floats:
        if name in horizon.heat_demand_kw:
            return horizon.heat_demand_kw[name]
        return np.array([self.described_demand_kw(at) for at in horizon.local_edges[:-1]])

    def described_demand_kw(self, local_second: float) -> float:
        demand_kw = self.heat_demand_kw
        return demand_kw[int(local_second // 3600) % 24] if isinstance(demand_kw, tuple) else demand_kw

    @property
    def fuel_cost_per_kwh(self) -> float:
        """For each kWh of electricity."""
        return self.fuel_price * self.fuel_kw / self.rated_kw

    def running_cost(self, power_kw: Floats, hours: Floats) -> float:
        return self.fuel_cost_per_kwh * float(-power_kw @ hours)

    def described(self, start: float, zone: ZoneInfo) -> DeviceState:
        return DeviceState(Measurement(0.0, soc=self.soc), self.described_memory(start))

    def heat_balance(self, levels: Floats, power_kw: Floats) -> tuple[Floats, Floats]:
        kwh = levels * self.store_kwh
        return kwh, -power_kw * self.heat_kw / self.rated_kw - kwh * self.loss_per_hour

    def starter_situation(self, planned: DevicePlan, state: DeviceState, horizon: Horizon) -> Starter | None:
        if (store := planned.heat) is None:
            return None
        kwh = self.store_kwh
        low, high = band_for_plan(store, -planned.power_kw, self.rated_kw, slack=0.01 * kwh) / kwh
        ahead: Conditions = {
            "heat_gain": store.per_kw[-1, 0] * self.rated_kw / kwh,
            "ramp_loss": 0.0,
            "demand": -whole_slots(store.drift[:, 0], horizon) / kwh,
            "leak": 1 - store.carry[-1, 0, 0],
            "start_below": -0.02,
            "stop_above": 1.02,
            "min_store": low.clip(0, 1),
            "max_store": high.clip(0, 1),
        }
        return "chp", self.switched_situation({"store": store.start[0] / kwh}, ahead, state.memory, horizon)

    def formulate(self, name: str, state: DeviceState, problem: Problem) -> PlanReader:
        horizon, soc, slots = problem.horizon, state.measured.soc, problem.slots
        if soc is None:
            problem.notes.append(f"{name}: its store's charge is not known, so its own controller runs it")
            return lambda _: DevicePlan(np.zeros(slots))
        heat_ratio, cost_per_kwh = self.heat_kw / self.rated_kw, self.fuel_cost_per_kwh
        kept, hours = (np.asarray(part) for part in leaky_step(self.loss_per_hour, horizon.hours))
        # Heat left over saves the fuel of making it later, less what the power made with it would be worth.
        heat_price = max(cost_per_kwh - float(np.median(horizon.import_price)), 0) / heat_ratio
        store = HeatStore(
            np.array([soc * self.store_kwh]),
            kept[:, None, None],
            (hours * heat_ratio)[:, None],
            (-hours * self._demand_kw(name, horizon))[:, None],
            np.full(slots, self.min_soc * self.store_kwh),
            np.full(slots, self.max_soc * self.store_kwh),
            np.array([heat_price]),
        )
        output = problem.program.variables(slots, upper=self.rated_kw, cost=cost_per_kwh * horizon.hours)
        problem.add_flexible(output, -self.rated_kw, 0, produces=True)
        times = self.run_times(state.memory, horizon.edges[0])
        is_held_on = times.running & (np.arange(slots) < times.held_slots(horizon.edges[:-1]))
        heat = add_heat_store(
            problem, store, output,
            (f"{name}'s heat", WISH_WEIGHT, "up to {amount} kWh short, from {time}"),
            (f"{name}'s max_soc", WISH_WEIGHT, "passed by up to {amount} kWh, from {time}"),
            least_kw=np.where(is_held_on, self.rated_kw, 0.0),
        )  # fmt: skip
        fuel_cost = cost_per_kwh * self.rated_kw * horizon.hours
        problem.program.choices.append(OnOff(problem, name, output, -self.rated_kw, fuel_cost, times, heat))

        def read(solution: Solution) -> DevicePlan:
            kwh = heat.levels(solution)
            spare_kwh, room_kwh = kwh[1:] - store.low, store.high - kwh[1:]
            # To the grid, making less power is taking more, and it empties the store where a battery would fill.
            storage = StorageRange(
                np.full(slots, -self.rated_kw), np.zeros(slots), room_kwh / heat_ratio, spare_kwh / heat_ratio,
                final_value=cost_per_kwh - heat_price * heat_ratio,
            )  # fmt: skip
            return DevicePlan(-solution.values[output], storage, kwh / self.store_kwh, spare_kwh, heat=store)

        return read

    def safe_range(self, state: DeviceState, moment: Moment) -> PowerRange | None:
        if (soc := state.measured.soc) is None:
            return None
        running, on_kw = state.memory.running, -self.rated_kw
        # A full store outranks the minimum run time: the heat has nowhere to go.
        if soc + self.heat_kw * moment.cycle_seconds / 3600 / self.store_kwh > self.max_soc + GUARD_SOC * running:
            return PowerRange(0, 0)
        if self.is_held(state.memory, moment.epoch):
            return PowerRange(running * on_kw, running * on_kw)
        must_run = soc <= max(self.min_soc - GUARD_SOC, 0) + GUARD_SOC * running
        return PowerRange(on_kw, 0, self.rated_kw, (on_kw, must_run * on_kw))

    def wish(self, name: str, plan: Plan, state: DeviceState, moment: Moment) -> Wish | None:
        planned = plan.devices[name]
        return None if planned.level is None else Wish(-self.rated_kw * bool(planned.power_kw[0] < -self.rated_kw / 2))

    def reason(self, name: str, occasion: PlannedSlot) -> str:
        planned, slot, prices = occasion.plan.devices[name], occasion.slot, occasion.plan.horizon.import_price
        if planned.power_kw[slot] > -self.rated_kw / 2:
            return ""
        if occasion.is_asked(name, -1):
            return because(RUNNING, FOR_THE_FLEET)
        if prices[slot] > np.median(prices) and occasion.plan.grid_kw[slot] > -self.rated_kw / 2:
            return because(RUNNING, phrase("power from the grid is dear, at {price:.3g}", price=prices[slot]))
        return because(RUNNING, phrase("the heat will be needed"))
