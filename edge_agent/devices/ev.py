"""A car that must have stored some energy by the time it leaves."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, time
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

import numpy as np

from edge_agent.devices.capabilities import ChargeProspect, Charging, ComfortSetting
from edge_agent.devices.car import DONE_KWH, Car, Stay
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
from edge_agent.planning.reasons import ACTIVE_KW, CHARGING, FOR_THE_FLEET, FROM_THE_SUN, WAITING, PlannedSlot, because
from edge_agent.planning.ties import SAME_PRICE_SHARE
from edge_agent.snapshot import DeviceState, Measurement, Memory
from hearth_runtime.phrases import phrase
from sparse_lp.program import Floats, Indices, Solution

_SHORTEST_JOURNEY_SECONDS = 1800
_MOST_CAR_KWH, _NOTICED_KWH = 150, 0.3
# Following the sun, the power is changed this often, and a start waits for twice as long after a stop.
_SURPLUS_STEP_SECONDS = 300
# Until the charger's sensor shows a raise, the meter seems to show a cloud.
_LATE_SENSOR_SECONDS = 90
_SPARED_WRITES = 24
# Of the dearest price. Surplus is worth this much more in the car than sold, which leaves a home battery first in line.
_SURPLUS_BONUS = 0.02


@dataclass(frozen=True)
class _PlannedStay:
    stay: Stay
    slots: Indices
    power: Indices
    from_surplus: Indices
    max_kw: Floats
    later_kwh: float


class Ev(DeviceKind, Car):
    gives_way = 1
    level_unit = "kwh"
    steered_by_readings = ("ready",)

    kind: Literal["ev"] = "ev"

    @property
    def used_readings(self) -> tuple[str, ...]:
        return ("ready",) if self.capacity_kwh is None else ("ready", "soc")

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
        for stay in self.stays(state.memory, horizon):
            # A car that is left alone and draws nothing is full, or was told to wait.
            is_idle = state.is_left_alone and stay.window.opens <= horizon.edges[0] and not state.memory.running
            most_kw = self._as_limited(state).charge_kw * horizon.share_within(stay.window)
            power_kw += at_once_kw(0 if is_idle else stay.need.kwh, most_kw, horizon.hours)
        if state.is_left_alone and not state.memory.ready:
            # With no sensor for its plug, only its power shows that it has come.
            power_kw[0] = max(power_kw[0], state.measured.power_kw or 0)
        return power_kw

    def is_in_use(self, state: DeviceState, moment: Moment) -> bool:
        return state.memory.ready

    def yields_until(self, moment: Moment, zone: ZoneInfo) -> float:
        return max(self.leaves(moment.epoch, zone), super().yields_until(moment, zone))

    def described(self, start: float, zone: ZoneInfo) -> DeviceState:
        for window in self.visits(start, start + 1, zone):
            if window.opens <= start < window.closes:
                return DeviceState(Measurement(0.0, ready=True), Memory(ready=True, ready_at=window.opens))
        return DeviceState(Measurement(0.0, ready=False))

    def remember(self, memory: Memory, measured: Measurement, epoch: float, zone: ZoneInfo) -> Memory:
        could_have_charged = memory.running or memory.has_gap
        is_long_gap = memory.has_gap and abs(epoch - (memory.gap_since or 0)) > _SHORTEST_JOURNEY_SECONDS
        has_left = is_long_gap and (memory.departure_at or self.leaves(memory.ready_at or epoch, zone)) <= epoch
        memory = note_switching(note_readiness(memory, measured, epoch, has_left), measured, epoch)
        memory = self.note_level(self._counted(memory, measured, epoch, could_have_charged), measured.soc)
        return self.note_departure(self._note_fullness(memory, measured), epoch, zone)

    def _note_fullness(self, memory: Memory, measured: Measurement) -> Memory:
        """A driver leaves a charger alone that was told to charge, and did not."""
        has_refused = memory.commanded_on and measured.access.left_alone and measured.power_kw is not None
        has_refused = has_refused and self.capacity_kwh is None and memory.used_kwh > 0
        seems_full = (memory.seems_full or has_refused) and not memory.running
        return memory if seems_full == memory.seems_full else replace(memory, seems_full=seems_full)

    def _counted(self, memory: Memory, measured: Measurement, epoch: float, could_have_charged: bool) -> Memory:
        if not memory.ready or measured.energy_kwh is None or measured.energy_kwh == memory.register_kwh:
            return memory
        more_kwh = 0.0
        if memory.register_kwh is not None and (could_have_charged or memory.running):
            # A register may be reset, or jump. No more counts than the charger could have given.
            most_kwh = 1.2 * self.charge_kw * (epoch - (memory.register_at or epoch)) / 3600
            more_kwh = max(min(measured.energy_kwh - memory.register_kwh, most_kwh), 0)
        return replace(memory, used_kwh=memory.used_kwh + more_kwh, register_kwh=measured.energy_kwh, register_at=epoch)

    def needs_charge(self, memory: Memory) -> bool:
        return memory.ready and self.need(memory).kwh > DONE_KWH and not memory.seems_full

    def can_hurry(self, state: DeviceState, asked_at: float) -> bool:
        """A request to charge now is for the stay in which it was made."""
        ready_at = state.memory.ready_at
        return ready_at is not None and ready_at <= asked_at and self.needs_charge(state.memory)

    def prospect(self, memory: Memory, planned: DevicePlan, horizon: Horizon) -> ChargeProspect | None:
        if not memory.ready or planned.deadline is None or planned.level is None or np.isnan(planned.deadline[0]):
            return None
        deadline, wanted_kwh = float(planned.deadline[0]), (memory.used_kwh + self.need(memory).kwh) * self.efficiency
        leaves_at, given_kwh = None if planned.is_overdue else deadline, planned.level[1:][planned.deadline == deadline]
        if (is_ready := (given_kwh >= wanted_kwh - _NOTICED_KWH) | memory.seems_full).any():
            return ChargeProspect(min(float(horizon.edges[1 + is_ready.argmax()]), deadline), leaves_at)
        later_kwh = self.charge_kw * self.efficiency * max(deadline - horizon.edges[-1], 0) / 3600
        if (short_kwh := float(wanted_kwh - given_kwh[-1] - later_kwh)) < _NOTICED_KWH:
            return ChargeProspect(deadline, leaves_at)
        return ChargeProspect(None, leaves_at, short_kwh)

    def comfort_settings(self) -> list[ComfortSetting]:
        settings = [
            ComfortSetting(
                "target_soc", phrase("Charge up to"), "%", round(100 * self.target_soc, 6), 100 * self.min_soc, 100
            )
        ]
        if self.needed_kwh is not None:
            settings = [
                ComfortSetting("needed_kwh", phrase("Charge for each stay"), "kWh", self.needed_kwh, 1, _MOST_CAR_KWH)
            ]
        if isinstance(at := self.departure, time):
            minute = 60 * at.hour + at.minute
            settings.append(ComfortSetting("departure", phrase("Ready by"), "minute of the day", minute, 0, 1439))
        return settings

    def with_comfort(self, values: Mapping[str, Any]) -> Self:
        if "departure" in values:
            values = {**values, "departure": time(*divmod(int(values["departure"]), 60))}
        if "target_soc" in values:
            values = {**values, "target_soc": values["target_soc"] / 100}
        return super().with_comfort(values)

    def formulate(self, name: str, state: DeviceState, problem: Problem) -> PlanReader:
        if (limited := self._as_limited(state)) is not self:
            return limited.formulate(name, state, problem)
        if not (stays := self.stays(state.memory, problem.horizon)):
            if isinstance(self.departure, datetime) and state.memory.ready_at is None and self.need(Memory()).kwh:
                problem.notes.append(f"{name}: its departure has passed, so no charging is planned")
            return lambda _: DevicePlan(np.zeros(problem.slots))
        departures = np.array([stay.window.closes for stay in stays])
        words = "must wait for room" if stays[0].is_overdue else "short at its departure at {time}"
        missed = problem.deadline_miss(name, WISH_WEIGHT, departures, "{amount} kWh " + words)
        waiting_prices = problem.ties.waiting_prices()
        parts = [self._add_stay(*pair, waiting_prices, problem) for pair in zip(stays, missed[:, None], strict=True)]
        at_once_kwh = [stay.need.at_once_kwh for stay in stays]
        at_once_kwh[0] = stays[0].need.kwh if state.is_hurried else at_once_kwh[0]
        if any(at_once_kwh):
            # It outranks prices and a schedule, and gives way to comfort and the import limit.
            subject = f"{name}'s {'charging now' if state.is_hurried else 'min_soc'}"
            late = problem.power_miss(subject, RESERVE_WEIGHT, "{amount} kWh must wait for room")
            for part, kwh in zip(parts, at_once_kwh, strict=True):
                wanted_kw = at_once_kw(kwh, part.max_kw, problem.horizon.hours[part.slots])
                rows = problem.program.rows(len(part.slots), wanted_kw, np.inf)
                problem.program.add(rows, part.power)
                problem.program.add(rows, late[part.slots])
        if state.is_hurried:
            return lambda solution: replace(self._read(parts, problem, solution), storage=None)
        return lambda solution: self._read(parts, problem, solution)

    def _add_stay(self, stay: Stay, miss: Indices, waiting_prices: Floats, problem: Problem) -> _PlannedStay:
        """charged - from surplus alone + left for after the horizon + missed = needed"""
        program, horizon = problem.program, problem.horizon
        share = horizon.share_within(stay.window)
        slots = np.flatnonzero(share)
        hours, max_kw = horizon.hours[slots], self.charge_kw * share[slots]
        power = program.variables(len(slots), upper=max_kw)
        problem.ties.add(power, waiting_prices[slots] * hours)
        problem.consumers.append((slots, power, 1))
        problem.widen(0, self.charge_kw * share)
        later_kwh = self.charge_kw * max(stay.window.closes - max(horizon.edges[-1], stay.window.opens), 0) / 3600
        need = program.rows(1, stay.need.kwh, stay.need.kwh)
        program.add_sum(need, power, hours)
        program.add(need, miss, 1 / self.efficiency)
        later = program.variables(1, upper=later_kwh, cost=horizon.refill_price)
        problem.ties.add(later, waiting_prices[-1] + problem.ties.import_price)
        program.add(need, later)
        from_surplus = np.empty(0, dtype=np.intp)
        if (more_kwh := stay.need.most_kwh - stay.need.kwh) > 0 and len(slots):
            sun_kw = -horizon.unmanaged_kw[slots]
            worth = horizon.export_price[slots].clip(0) + _SURPLUS_BONUS * problem.price_scale
            upper_kw = np.where(sun_kw >= self.min_charge_kw, sun_kw * share[slots], 0)
            from_surplus = program.variables(len(slots), upper=upper_kw, cost=-worth * hours)
            program.add_sum(need, from_surplus, -hours)
            program.add_sum(program.rows(1, 0, more_kwh), from_surplus, hours)
            within = program.rows(len(slots), 0, np.inf)
            program.add(within, power)
            program.add(within, from_surplus, -1)
        if self.min_charge_kw and len(slots):
            program.choices.append(OffOrAtLeast(power, self.min_charge_kw * share[slots], max_kw, hours, stay.need.kwh))
        return _PlannedStay(stay, slots, power, from_surplus, max_kw, later_kwh)

    def _read(self, parts: list[_PlannedStay], problem: Problem, solution: Solution) -> DevicePlan:
        power_kw, sun_kw, least_kw, most_kw, below_kwh, above_kwh, spare_kwh, used_kwh = np.zeros((8, problem.slots))
        deadline = np.full(problem.slots, np.nan)
        for part in parts:
            slots, need, hours = part.slots, part.stay.need, problem.horizon.hours[part.slots]
            own_kw = solution.values[part.power]
            power_kw[slots] += own_kw
            most_kw[slots] += part.max_kw
            least_kw[slots] += np.minimum(at_once_kw(need.at_once_kwh, part.max_kw, hours), own_kw)
            if len(part.from_surplus):
                sun_kw[slots] += solution.values[part.from_surplus]
            charged_kwh, possible_kwh = np.cumsum(own_kw * hours), np.cumsum(part.max_kw * hours)
            above_kwh[slots], deadline[slots] = need.most_kwh - charged_kwh, part.stay.window.closes
            owed_kwh = np.maximum(need.kwh - charged_kwh, 0) if len(part.from_surplus) else above_kwh[slots]
            spare_kwh[slots] = np.maximum(part.max_kw @ hours - possible_kwh + part.later_kwh - owed_kwh, 0)
            below_kwh[slots] = np.minimum(spare_kwh[slots], charged_kwh)
            used_kwh[slots] = (part.stay.used_kwh + charged_kwh) * self.efficiency
        storage = StorageRange(least_kw, most_kw, below_kwh, above_kwh, final_value=problem.horizon.refill_price)
        planned = DevicePlan(power_kw, storage, np.append(0, used_kwh), spare_kwh, deadline)
        return replace(planned, surplus_kw=float(sun_kw[0]), is_overdue=parts[0].stay.is_overdue)

    def safe_range(self, state: DeviceState, moment: Moment) -> PowerRange | None:
        if (limited := self._as_limited(state)) is not self:
            return limited.safe_range(state, moment)
        # With no register to count by, the car would never be done.
        if state.measured.ready is None or state.measured.energy_kwh is None:
            return None
        need = self.need(state.memory)
        wanted = state.measured.ready and need.most_kwh > DONE_KWH and not is_resting(state.memory, moment.epoch)
        last_kw = max(need.most_kwh * 3600 / moment.cycle_seconds, self.min_charge_kw)
        most_kw = min(self.charge_kw, last_kw) if wanted else 0
        return PowerRange(0, most_kw, self.min_charge_kw, (most_kw, most_kw) if need.at_once_kwh > DONE_KWH else None)

    def wish(self, name: str, plan: Plan, state: DeviceState, moment: Moment) -> Wish | None:
        need, planned = self.need(state.memory), plan.devices[name]
        if state.is_hurried or need.at_once_kwh > DONE_KWH:
            return Wish(self.charge_kw)
        if planned.level is None or planned.spare is None or planned.deadline is None or planned.power_kw[0] < 1e-3:
            return Wish(0.0)
        # Aiming at the slot's energy makes up for a late start, and for a time when the fuse cut the charging.
        hours = max(min(plan.horizon.edges[1], planned.deadline[0]) - moment.epoch, moment.cycle_seconds) / 3600
        due_kwh = planned.level[1] / self.efficiency - state.memory.used_kwh
        # What is planned from surplus alone follows the meter, unless a cap on PV hides the sun from that.
        if planned.surplus_kw and not plan.wastes_surplus:
            due_kwh -= planned.surplus_kw * plan.horizon.hours[0]
        if due_kwh <= DONE_KWH or (need.kwh <= DONE_KWH and not planned.surplus_kw):
            return Wish(0.0)
        power_kw = min(max(due_kwh / hours, self.min_charge_kw), self.charge_kw)
        least_kw = min(max((due_kwh - planned.spare[0]) / hours, self.min_charge_kw), power_kw)
        can_wait = planned.spare[0] > self.charge_kw / 4
        return Wish(power_kw, None, (least_kw, self.charge_kw), min(due_kwh / hours, power_kw), can_wait)

    def with_surplus(self, wish: Wish, spare_kw: float, state: DeviceState, moment: Moment) -> Wish:
        """A cloud lowers the power at once only where the sun has lost more than half."""
        memory, least_kw = state.memory, max(self.min_charge_kw, 0.5)
        if not self.takes_surplus or state.measured.access.writes_left < _SPARED_WRITES:
            return wish
        is_step = (into_step_seconds := moment.epoch % _SURPLUS_STEP_SECONDS) < moment.cycle_seconds
        if not memory.commanded_on:
            has_rested = moment.epoch - (memory.switched_at or 0) >= 2 * _SURPLUS_STEP_SECONDS
            power_kw = spare_kw if is_step and has_rested and spare_kw >= least_kw else 0.0
        elif is_step or (spare_kw < memory.commanded_kw / 2 and into_step_seconds >= _LATE_SENSOR_SECONDS):
            power_kw = max(spare_kw, least_kw) if spare_kw >= least_kw / 2 else 0.0
        else:
            power_kw = memory.commanded_kw
        if (power_kw := min(power_kw, self.charge_kw)) <= wish.power_kw:
            return wish
        return Wish(power_kw, yields_kw=(wish.yields_kw[0] if wish.yields_kw else wish.power_kw, self.charge_kw))

    def reason(self, name: str, occasion: PlannedSlot) -> str:
        planned, slot = occasion.plan.devices[name], occasion.slot
        if planned.deadline is None or planned.spare is None or np.isnan(planned.deadline[slot]):
            return ""
        leaves = occasion.clock(planned.deadline[slot])
        charging = np.flatnonzero((planned.power_kw > ACTIVE_KW) & (planned.deadline == planned.deadline[slot]))
        if slot not in charging:
            starts = occasion.plan.horizon.edges[charging[charging > slot]]
            return (
                because(WAITING, phrase("charging starts at {time}", time=occasion.clock(starts[0])))
                if len(starts)
                else ""
            )
        if planned.storage and planned.storage.min_kw[slot] > ACTIVE_KW:
            return because(CHARGING, phrase("up to its minimum of {level:.0%}, at once", level=self.min_soc))
        if planned.is_overdue and planned.deadline[slot] == planned.deadline[0]:
            return because(CHARGING, phrase("its time to leave has passed"))
        if planned.spare[charging[0]] < ACTIVE_KW and not (self.takes_surplus and occasion.has_surplus):
            return because(CHARGING, phrase("it needs all the time until it leaves at {time}", time=leaves))
        if occasion.is_asked(name, 1):
            return because(CHARGING, FOR_THE_FLEET)
        if occasion.has_surplus:
            return because(CHARGING, FROM_THE_SUN)
        prices, most_kw = occasion.plan.horizon.import_price, planned.storage.max_kw if planned.storage else 0
        is_unused = (planned.deadline == planned.deadline[slot]) & (planned.power_kw < most_kw - ACTIVE_KW)
        is_cheaper = is_unused & (prices < prices[slot] - SAME_PRICE_SHARE * occasion.plan.horizon.price_scale)
        if not is_cheaper.any():
            return because(CHARGING, phrase("among the cheapest times before it leaves at {time}", time=leaves))
        if occasion.lacks_room(is_cheaper, max(self.min_charge_kw, ACTIVE_KW)):
            return because(
                CHARGING, phrase("the cheaper times before it leaves at {time} have no room for more", time=leaves)
            )
        return because(CHARGING, phrase("to be ready when it leaves at {time}", time=leaves))
