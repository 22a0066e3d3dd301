"""A car that must have stored some energy by the time it leaves."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, time
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, model_validator

from edge_agent.devices.capabilities import Charging, ComfortSetting
from edge_agent.devices.kind import (
    DeviceKind,
    Moment,
    PowerRange,
    Wish,
    at_once_kw,
    is_resting,
    note_readiness,
    note_switching,
)
from edge_agent.planning.choices import OffOrAtLeast
from edge_agent.planning.horizon import Horizon
from edge_agent.planning.plan import DevicePlan, Plan, StorageRange
from edge_agent.planning.problem import RESERVE_WEIGHT, WISH_WEIGHT, PlanReader, Problem
from edge_agent.planning.reasons import ACTIVE_KW, FOR_THE_FLEET, PlannedSlot
from edge_agent.planning.ties import SAME_PRICE_SHARE
from edge_agent.snapshot import DeviceState, Measurement, Memory
from edge_agent.timetable import When, Window, check_window, next_time, windows
from sparse_lp.program import Floats, Indices, Solution

# A car that is this late is no longer planned for, and one that came this early was today's.
_LATE_SECONDS, _EARLY_SECONDS = 2 * 3600, 6 * 3600
_DONE_KWH = 0.005
# A charger's late reports miscount this much, which is no reason to start a car again.
_COUNTING_ERROR_KWH = 0.1
_HURRIED_SECONDS = 12 * 3600
_MOST_CAR_KWH = 150


@dataclass(frozen=True)
class _Stay:
    window: Window
    grid_kwh: float


class Ev(DeviceKind):
    gives_way = 1
    level_unit = "kwh"
    steered_by_readings = ("ready",)

    kind: Literal["ev"] = "ev"
    charge_kw: float = Field(gt=0, le=500)
    min_charge_kw: float = Field(0.0, ge=0)
    efficiency: float = Field(0.9, ge=0.1, le=1)
    needed_kwh: float = Field(ge=0, le=1000)
    plugged_in: When
    departure: When

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_charge_kw > self.charge_kw:
            raise ValueError(f"min_charge_kw ({self.min_charge_kw}) must not be above charge_kw ({self.charge_kw})")
        check_window(self.plugged_in, self.departure, ("plugged_in", "departure"))
        return self

    @property
    def charging(self) -> Charging:
        return self

    @property
    def running_kw(self) -> tuple[float, float]:
        return self.min_charge_kw, self.charge_kw

    def steerings(self) -> dict[str, str]:
        is_on_off = self.min_charge_kw == self.charge_kw
        return {"power": "", "relay": "" if is_on_off else f"min_charge_kw = {self.charge_kw:g}"}

    def _as_limited(self, state: DeviceState) -> "Ev":
        if (most_kw := state.measured.access.most_kw) >= self.charge_kw:
            return self
        return self.model_copy(update={"charge_kw": most_kw, "min_charge_kw": min(self.min_charge_kw, most_kw)})

    def normal_kw(self, name: str, state: DeviceState, horizon: Horizon, others_kw: Floats) -> Floats:
        power_kw = np.zeros(len(others_kw))
        for stay in self._stays(state.memory, horizon):
            # A car that is left alone and draws nothing is full, or was told to wait.
            is_idle = state.is_left_alone and stay.window.opens <= horizon.edges[0] and not state.memory.running
            most_kw = self._as_limited(state).charge_kw * horizon.share_within(stay.window)
            power_kw += at_once_kw(0 if is_idle else stay.grid_kwh, most_kw, horizon.hours)
        return power_kw

    def is_in_use(self, state: DeviceState, moment: Moment) -> bool:
        return state.memory.ready

    def yields_until(self, moment: Moment, zone: ZoneInfo) -> float:
        return max(next_time(self.departure, moment.epoch, zone), super().yields_until(moment, zone))

    def described(self, start: float, zone: ZoneInfo) -> DeviceState:
        for window in windows(self.plugged_in, self.departure, start, start + 1, zone):
            if window.opens <= start < window.closes:
                return DeviceState(Measurement(0.0, ready=True), Memory(ready=True, ready_at=window.opens))
        return DeviceState(Measurement(0.0, ready=False))

    def remember(self, memory: Memory, measured: Measurement, epoch: float, zone: ZoneInfo) -> Memory:
        could_have_charged = memory.running or memory.has_gap
        has_left = memory.has_gap and next_time(self.departure, memory.ready_at or epoch, zone) <= epoch
        memory = note_switching(note_readiness(memory, measured, epoch, has_left), measured, epoch)
        if not memory.ready or measured.energy_kwh is None or measured.energy_kwh == memory.register_kwh:
            return memory
        more_kwh = 0.0
        if memory.register_kwh is not None and (could_have_charged or memory.running):
            # A register may be reset, or jump. No more counts than the charger could have given.
            most_kwh = 1.2 * self.charge_kw * (epoch - (memory.register_at or epoch)) / 3600
            more_kwh = max(min(measured.energy_kwh - memory.register_kwh, most_kwh), 0)
        return replace(memory, used_kwh=memory.used_kwh + more_kwh, register_kwh=measured.energy_kwh, register_at=epoch)

    def needs_charge(self, memory: Memory) -> bool:
        return memory.ready and self._left_kwh(memory) > _DONE_KWH

    def is_hurried(self, memory: Memory, asked_at: float, epoch: float) -> bool:
        """A request to charge now is for the stay in which it was made."""
        is_same_stay = memory.ready_at is not None and memory.ready_at <= asked_at
        return is_same_stay and self.needs_charge(memory) and epoch < asked_at + _HURRIED_SECONDS

    def _left_kwh(self, memory: Memory) -> float:
        left_kwh = max(self.needed_kwh / self.efficiency - memory.used_kwh, 0)
        return 0.0 if left_kwh < _COUNTING_ERROR_KWH and memory.used_kwh and not memory.running else left_kwh

    def _stays(self, memory: Memory, horizon: Horizon) -> list[_Stay]:
        now, stays, busy_until = float(horizon.edges[0]), [], -np.inf
        if memory.ready and memory.ready_at is not None:
            left_kwh, leaves = self._left_kwh(memory), next_time(self.departure, memory.ready_at, horizon.zone)
            # A car that has outstayed its departure may leave at any moment.
            busy_until = leaves if leaves > now else now + left_kwh / self.charge_kw * 3600 + 1
            stays.append(_Stay(Window(now, busy_until), left_kwh))
        for window in windows(self.plugged_in, self.departure, now, horizon.edges[-1], horizon.zone):
            has_come = memory.ready_at is not None and memory.ready_at > window.opens - _EARLY_SECONDS
            if window.opens >= busy_until and not has_come and now < min(window.opens + _LATE_SECONDS, window.closes):
                opens = window.opens if window.opens >= now else horizon.edges[1]
                stays.append(_Stay(Window(opens, max(window.closes, opens)), self.needed_kwh / self.efficiency))
        return stays

    def comfort_settings(self) -> list[ComfortSetting]:
        settings = [ComfortSetting("needed_kwh", "Charge for each stay", "kWh", self.needed_kwh, 1, _MOST_CAR_KWH)]
        if isinstance(at := self.departure, time):
            minute = 60 * at.hour + at.minute
            settings.append(ComfortSetting("departure", "Ready by", "minute of the day", minute, 0, 1439))
        return settings

    def with_comfort(self, values: Mapping[str, Any]) -> Self:
        if "departure" in values:
            values = {**values, "departure": time(*divmod(int(values["departure"]), 60))}
        return super().with_comfort(values)

    def formulate(self, name: str, state: DeviceState, problem: Problem) -> PlanReader:
        """charged + left for after the horizon + missed = needed, for each stay"""
        if (limited := self._as_limited(state)) is not self:
            return limited.formulate(name, state, problem)
        program, horizon, stays = problem.program, problem.horizon, self._stays(state.memory, problem.horizon)
        if not stays:
            if isinstance(self.departure, datetime) and state.memory.ready_at is None and self.needed_kwh:
                problem.notes.append(f"{name}: its departure has passed, so no charging is planned")
            return lambda _: DevicePlan(np.zeros(problem.slots))
        departures = np.array([stay.window.closes for stay in stays])
        missed = problem.deadline_miss(name, WISH_WEIGHT, departures, "{amount} kWh short at its departure at {time}")
        parts, waiting_prices = [], problem.ties.waiting_prices()
        for stay, miss in zip(stays, missed[:, None], strict=True):
            share = horizon.share_within(stay.window)
            slots = np.flatnonzero(share)
            hours, max_kw = horizon.hours[slots], self.charge_kw * share[slots]
            power = program.variables(len(slots), upper=max_kw)
            problem.ties.add(power, waiting_prices[slots] * hours)
            problem.consumers.append((slots, power, 1))
            problem.widen(0, self.charge_kw * share)
            later_kwh = self.charge_kw * max(stay.window.closes - max(horizon.edges[-1], stay.window.opens), 0) / 3600
            need = program.rows(1, stay.grid_kwh, stay.grid_kwh)
            program.add_sum(need, power, hours)
            program.add(need, miss, 1 / self.efficiency)
            later = program.variables(1, upper=later_kwh, cost=horizon.refill_price)
            problem.ties.add(later, waiting_prices[-1] + problem.ties.import_price)
            program.add(need, later)
            if self.min_charge_kw and len(slots):
                min_kw = self.min_charge_kw * share[slots]
                program.choices.append(OffOrAtLeast(power, min_kw, max_kw, hours, stay.grid_kwh))
            if state.is_hurried and stay is stays[0]:
                # It outranks prices and a schedule, and gives way to comfort and the import limit.
                late = problem.power_miss(f"{name}'s charging now", RESERVE_WEIGHT, "{amount} kWh must wait for room")
                at_once = program.rows(len(slots), at_once_kw(stay.grid_kwh, max_kw, hours), np.inf)
                program.add(at_once, power)
                program.add(at_once, late[slots])
            parts.append((stay, slots, power, max_kw, later_kwh))
        if state.is_hurried:
            return lambda solution: replace(self._read(parts, problem, solution), storage=None)
        return lambda solution: self._read(parts, problem, solution)

    def _read(
        self, parts: list[tuple[_Stay, Indices, Indices, Floats, float]], problem: Problem, solution: Solution
    ) -> DevicePlan:
        power_kw, most_kw, below_kwh, above_kwh, spare_kwh, used_kwh = np.zeros((6, problem.slots))
        deadline = np.full(problem.slots, np.nan)
        for stay, slots, power, max_kw, later_kwh in parts:
            hours = problem.horizon.hours[slots]
            charged_kwh, possible_kwh = np.cumsum(solution.values[power] * hours), np.cumsum(max_kw * hours)
            power_kw[slots] += solution.values[power]
            most_kw[slots] += max_kw
            above_kwh[slots], deadline[slots] = stay.grid_kwh - charged_kwh, stay.window.closes
            spare_kwh[slots] = np.maximum(max_kw @ hours - possible_kwh + later_kwh - above_kwh[slots], 0)
            below_kwh[slots] = np.minimum(spare_kwh[slots], charged_kwh)
            used_kwh[slots] = (self.needed_kwh / self.efficiency - above_kwh[slots]) * self.efficiency
        storage = StorageRange(0 * most_kw, most_kw, below_kwh, above_kwh, final_value=problem.horizon.refill_price)
        return DevicePlan(power_kw, storage, np.append(0, used_kwh), spare_kwh, deadline)

    def safe_range(self, state: DeviceState, moment: Moment) -> PowerRange | None:
        if (limited := self._as_limited(state)) is not self:
            return limited.safe_range(state, moment)
        # With no register to count by, the car would never be done.
        if state.measured.ready is None or state.measured.energy_kwh is None:
            return None
        wanted = state.measured.ready and self._left_kwh(state.memory) > _DONE_KWH
        wanted = wanted and not is_resting(state.memory, moment.epoch)
        last_kw = max(self._left_kwh(state.memory) * 3600 / moment.cycle_seconds, self.min_charge_kw)
        return PowerRange(0, min(self.charge_kw, last_kw) if wanted else 0, self.min_charge_kw)

    def wish(self, name: str, plan: Plan, state: DeviceState, moment: Moment) -> Wish | None:
        if state.is_hurried:
            return Wish(self.charge_kw)
        planned = plan.devices[name]
        if planned.level is None or planned.spare is None or planned.deadline is None or planned.power_kw[0] < 1e-3:
            return Wish(0.0)
        # Aiming at the slot's energy makes up for a late start, and for a time when the fuse cut the charging.
        hours = max(min(plan.horizon.edges[1], planned.deadline[0]) - moment.epoch, moment.cycle_seconds) / 3600
        due_kwh = planned.level[1] / self.efficiency - state.memory.used_kwh
        if due_kwh <= _DONE_KWH:
            return Wish(0.0)
        power_kw = min(max(due_kwh / hours, self.min_charge_kw), self.charge_kw)
        least_kw = min(max((due_kwh - planned.spare[0]) / hours, self.min_charge_kw), power_kw)
        can_wait = planned.spare[0] > self.charge_kw / 4
        return Wish(power_kw, None, (least_kw, self.charge_kw), min(due_kwh / hours, power_kw), can_wait)

    def reason(self, name: str, occasion: PlannedSlot) -> str:
        planned, slot = occasion.plan.devices[name], occasion.slot
        if planned.deadline is None or planned.spare is None or np.isnan(planned.deadline[slot]):
            return ""
        leaves = occasion.clock(planned.deadline[slot])
        charging = np.flatnonzero((planned.power_kw > ACTIVE_KW) & (planned.deadline == planned.deadline[slot]))
        if slot not in charging:
            starts = occasion.plan.horizon.edges[charging[charging > slot]]
            return f"waiting: charging starts at {occasion.clock(starts[0])}" if len(starts) else ""
        if planned.spare[charging[0]] < ACTIVE_KW:
            return f"charging: it needs all the time until it leaves at {leaves}"
        if occasion.is_asked(name, 1):
            return f"charging: {FOR_THE_FLEET}"
        if occasion.has_surplus:
            return "charging: solar power is left over"
        prices, most_kw = occasion.plan.horizon.import_price, planned.storage.max_kw if planned.storage else 0
        is_unused = (planned.deadline == planned.deadline[slot]) & (planned.power_kw < most_kw - ACTIVE_KW)
        is_cheaper = is_unused & (prices < prices[slot] - SAME_PRICE_SHARE * occasion.plan.horizon.price_scale)
        if not is_cheaper.any():
            return f"charging: among the cheapest times before it leaves at {leaves}"
        if occasion.lacks_room(is_cheaper, max(self.min_charge_kw, ACTIVE_KW)):
            return f"charging: the cheaper times before it leaves at {leaves} have no room for more"
        return f"charging: to be ready when it leaves at {leaves}"
