"""A heat pump or air conditioner, modulating or on/off, and the building that it keeps comfortable."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, model_validator

from edge_agent.devices.capabilities import BUILDING_KEYS, LEFT_OVER_WORTH, ComfortSetting, RoomControl
from edge_agent.devices.comfort import Comfort
from edge_agent.devices.kind import Moment, PowerRange, Wish, thermostat_wish
from edge_agent.devices.situations import Conditions, Starter, band_for_plan, situation_of, whole_slots
from edge_agent.devices.switched import SwitchedKind
from edge_agent.planning.heat import add_heat_store
from edge_agent.planning.heat_store import HeatStore
from edge_agent.planning.horizon import Horizon, HouseEstimate
from edge_agent.planning.plan import DevicePlan, Plan, StorageRange
from edge_agent.planning.problem import WISH_WEIGHT, PlanReader, Problem
from edge_agent.planning.reasons import ACTIVE_KW, AWAY, FOR_THE_FLEET, HEATING, PlannedSlot, because, set_to
from edge_agent.planning.switching import OnOff
from edge_agent.planning.thermostats.in_program import PlannedThermostat, add_power
from edge_agent.planning.thermostats.schedule import Band
from edge_agent.snapshot import DeviceState, Measurement
from hearth_runtime.phrases import phrase
from hearth_runtime.timetable import DAY_SECONDS
from home_physics import Values
from home_physics.building import Building, cop_at
from sparse_lp.program import Floats, Solution

GUARD_K = 0.2
"""This far outside the band, the guard runs the unit at full power whatever the plan says."""
AWAY_C = 16.0, 30.0
"""An empty home is kept this warm against damp, and this cool."""
# The band returns this slowly, which warms the walls too and needs neither a good model nor a backup heater.
_RETURN_K_PER_HOUR = 0.5
_ASKED_BAND_K = 1.0
# With no building given, the unit is taken to be sized for this difference between indoors and out.
_DESIGN_K = {"heat": 45, "cool": 22}
# The feedback reaches full power this far from the planned temperature.
_FEEDBACK_K = 1.0
_SWING_K = 0.5
_AT_EDGE_K = 0.05
# An offer counts the heat that the building takes up in this time.
_SHIFT_HOURS = 2.0
# A thermostat's deadband may be a little wider than the settings say.
_DEADBAND_DOUBT_K = 0.05
# A thermostat that is turned down stays so for minutes, which may reach into the next slot.
_HELD_BACK_SLOTS, _PREHEATING_SLOTS = 2, 16
_VERBS = {"heat": (HEATING, phrase("pre-heating")), "cool": (phrase("cooling"), phrase("pre-cooling"))}
_FOR_LATER = phrase("to keep the home comfortable later")


class HeatPump(SwitchedKind, Comfort):
    gives_way = 4
    level_unit = "c"
    steered_by_readings = ("temperature",)
    frozen_after_seconds = 3 * 3600

    kind: Literal["heat_pump"] = "heat_pump"
    mode: Literal["heat", "cool"] = "heat"
    reversible: bool = False
    rated_kw: float = Field(gt=0, le=500)
    cop: float = Field(gt=0, le=15)
    cop_follows_outdoor: bool = False
    modulating: bool = True
    setpoint_c: float | None = Field(None, ge=-30, le=50)
    deadband_k: float = Field(1.0, ge=0.1, le=5)
    comfort_margin_k: float = Field(0.0, ge=0, le=2)
    air_c: float | None = Field(None, ge=-50, le=70)
    wall_c: float | None = Field(None, ge=-50, le=70)
    gains_kw: float = Field(0.0, ge=-100, le=100)
    solar_m2: float = Field(0.0, ge=0, le=1000)
    air_kwh_per_k: float | None = Field(None, ge=1e-3, le=1e4)
    wall_kwh_per_k: float | None = Field(None, ge=1e-3, le=1e5)
    air_outdoor_k_per_kw: float | None = Field(None, ge=1e-3, le=1e6)
    air_wall_k_per_kw: float | None = Field(None, ge=1e-3, le=1e6)
    wall_outdoor_k_per_kw: float | None = Field(None, ge=1e-3, le=1e6)
    final_heat_value: float | None = Field(None, ge=-1e4, le=1e4)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        missing = [key for key in BUILDING_KEYS if getattr(self, key) is None]
        if 0 < len(missing) < len(BUILDING_KEYS):
            raise ValueError(f"give all five building keys or none. Missing: {', '.join(missing)}")
        if self.setpoint_c is not None:
            if self.modulating:
                raise ValueError("setpoint_c is for an on/off unit. Add modulating = false, or leave it out")
            for low, high in self._bands:
                if not low <= self.setpoint_c <= high:
                    raise ValueError(f"setpoint_c ({self.setpoint_c:g}) must lie in the band of {low:g} to {high:g} °C")
        if self.reversible and self.setpoint_c is not None:
            raise ValueError("setpoint_c is for one mode, so it cannot go with reversible")
        if self.reversible and self.ppd_limit is not None and self.clothing_clo is None:
            raise ValueError("reversible needs one band for both modes. Give clothing_clo beside ppd_limit")
        if self.modulating and (self.min_on_minutes or self.min_off_minutes):
            raise ValueError("minimum run times are for an on/off unit. Add modulating = false, or leave them out")
        return self

    @cached_property
    def building(self) -> Building:
        if self.air_kwh_per_k is None:
            loss_kw_per_k = self.rated_kw * self.cop / _DESIGN_K[self.mode]
            gains_kw = self.gains_kw if "gains_kw" in self.model_fields_set else None
            typical = Building.typical(loss_kw_per_k, gains_kw)
            return replace(typical, solar_m2=self.solar_m2)
        return Building(**{key: getattr(self, key) for key in (*BUILDING_KEYS, "gains_kw", "solar_m2")})

    @property
    def sign(self) -> int:
        return 1 if self.mode == "heat" else -1

    @property
    def room(self) -> RoomControl:
        return self

    @property
    def running_kw(self) -> tuple[float, float]:
        return 0.0 if self.modulating else self.rated_kw, self.rated_kw

    @property
    def has_compressor(self) -> bool:
        return True

    def steerings(self) -> dict[str, str]:
        only_heats = self.mode == "heat" and not self.reversible and self.setpoint_c is None
        ways = {"setpoint": "", "sg_ready": "" if only_heats else 'mode = "heat", and no reversible or setpoint_c'}
        if self.modulating:
            return ways | {"relay": "modulating = false", "power": ""}
        return ways | {"relay": "", "power": "modulating = true"}

    def in_mode(self, cools: bool | None) -> Self:
        if not self.reversible or cools is None or cools == (self.mode == "cool"):
            return self
        given = {key: getattr(self, key) for key in self.model_fields_set}
        return self.model_validate(given | {"mode": "cool" if cools else "heat"})

    def normal_kw(self, name: str, state: DeviceState, horizon: Horizon, others_kw: Floats) -> Floats:
        """Its thermostat holds the room as it is if the resident has set it, and else where it rests."""
        air_c, outdoor_c = state.measured.temperature_c, horizon.outdoor_c
        if air_c is None or outdoor_c is None:
            return np.full(len(others_kw), state.measured.power_kw or 0.0)
        building = horizon.houses[name].building if name in horizon.houses else self.building
        held_c = air_c if state.is_left_alone else np.array([self._resting_c(at) for at in horizon.local_edges[:-1]])
        free_kw = building.free_heat_kw(0.0 if horizon.solar_w_m2 is None else horizon.solar_w_m2)
        heat_kw = building.loss_kw_per_k * (held_c - outdoor_c) - free_kw
        return np.asarray(np.clip(heat_kw / self.heat_per_kw(outdoor_c), 0, self.rated_kw))

    def band_c(self, local_second: float) -> tuple[float, float]:
        (low, high), asked = super().band_c(local_second), self.override
        if local_second < asked.room.local:
            if asked.room_sign != self.sign:
                # Less is asked of the unit, so the edge that calls for it is never drawn in.
                if self.mode == "heat":
                    return min(low, asked.room_c - _ASKED_BAND_K / 2), min(high, asked.room_c)
                return max(low, asked.room_c), max(high, asked.room_c + _ASKED_BAND_K / 2)
            if self.mode == "heat":
                return max(low, asked.room_c), max(high, asked.room_c + _ASKED_BAND_K)
            return min(low, asked.room_c - _ASKED_BAND_K), min(high, asked.room_c)
        if local_second < asked.away.local:
            back_low, back_high = super().band_c(asked.away.local)
            slack_k = _RETURN_K_PER_HOUR * ((asked.away.local - local_second) // 3600)
            if self.mode == "heat":
                return min(max(back_low - slack_k, min(low, AWAY_C[0])), high), high
            return low, max(min(back_high + slack_k, max(high, AWAY_C[1])), low)
        return low, high

    def _resting_c(self, local_second: float) -> float:
        if self.setpoint_c is not None:
            return self.setpoint_c
        low, high = self.band_c(local_second)
        return (low if self.mode == "heat" else high) + self.sign * min(self.comfort_margin_k, (high - low) / 2)

    def thermostat_c(self, power_kw: float, state: DeviceState, moment: Moment) -> float | None:
        low, high = self.band_c(moment.local)
        if self.setpoint_c is None:
            return self._resting_c(moment.local)
        # The thermostat then turns by itself at the edge that the room is heading for.
        inside_k = min(self.deadband_k / 2 + _DEADBAND_DOUBT_K, (high - low) / 2)
        return high - inside_k if (power_kw > ACTIVE_KW) == (self.mode == "heat") else low + inside_k

    def yields_until(self, moment: Moment, zone: ZoneInfo) -> float:
        """Until the next comfort period, if the band changes within a day."""
        band, minute = self.band_c(moment.local), moment.local // 60 * 60
        for ahead in range(60, DAY_SECONDS, 60):
            if self.band_c(minute + ahead) != band:
                return moment.epoch + minute + ahead - moment.local
        return super().yields_until(moment, zone)

    def heat_per_kw(self, outdoor_c: Values) -> Values:
        cop = cop_at(self.cop, self.mode, outdoor_c) if self.cop_follows_outdoor else self.cop + 0 * outdoor_c
        return self.sign * cop

    def spare_k(self, air_c: float, local_second: float) -> tuple[float, float]:
        """How far the air is from the edge of the band that calls for the unit, and from the edge that stops it."""
        low, high = self.band_c(local_second)
        return (air_c - low, high - air_c) if self.mode == "heat" else (high - air_c, air_c - low)

    def described(self, start: float, zone: ZoneInfo) -> DeviceState:
        air_c = next(c for c in (self.air_c, self.setpoint_c, (self.min_c + self.max_c) / 2) if c is not None)
        return DeviceState(Measurement(0.0, temperature_c=air_c), self.described_memory(start))

    def starter_situation(self, planned: DevicePlan, state: DeviceState, horizon: Horizon) -> Starter | None:
        """Temperatures count from the band's middle, in the direction that the unit moves them."""
        if (store := planned.heat) is None:
            return None
        middle_c, carry, sign = float(store.low.mean() + store.high.mean()) / 2, store.carry[-1], self.sign
        drift_k = sign * (whole_slots(store.drift, horizon) + (carry.sum(axis=1) - 1) * middle_c)
        gain_k = sign * self.rated_kw * whole_slots(store.per_kw, horizon)
        low_k, high_k = (sign * (band_for_plan(store, planned.power_kw, self.rated_kw, slack=0.12) - middle_c))[::sign]
        now, ahead = {}, Conditions(min_k=low_k, max_k=high_k)
        for at, (part, other) in enumerate([("air", "wall"), ("wall", "air")]):
            now[f"{part}_k"] = sign * (store.start[at] - middle_c)
            ahead |= {f"{part}_gain_k": gain_k[:, at].round(4), f"{part}_drift_k": drift_k[:, at].round(4)}
            ahead |= {f"{part}_leak": 1 - carry[at, at], f"{part}_from_{other}": carry[at, 1 - at]}
        if self.modulating:
            return "heat-pump", situation_of(now, ahead, horizon, rated_kw=self.rated_kw)
        return "switched-heat-pump", self.switched_situation(now, ahead, state.memory, horizon)

    def comfort_settings(self) -> list[ComfortSetting]:
        return list(self.band_settings())

    def with_comfort(self, values: Mapping[str, Any]) -> Self:
        return self.with_band(values, self.setpoint_c)

    def formulate(self, name: str, state: DeviceState, problem: Problem) -> PlanReader:
        horizon, air_c = problem.horizon, state.measured.temperature_c
        if self.setpoint_c is not None:
            return self.formulate_alone(name, state, problem)
        if air_c is None or horizon.outdoor_c is None:
            problem.notes.append(f"{name}: the temperature indoors or out is not known, so its thermostat runs it")
            return self.formulate_alone(name, state, problem)
        settled_c = float(self.building.settled_wall_c(air_c, horizon.outdoor_c[0]))
        house = horizon.houses.get(name) or HouseEstimate(
            self.building, settled_c if self.wall_c is None else self.wall_c
        )
        store, heat_price = self._store(house, air_c, horizon, horizon.outdoor_c)
        low, high = self.band_c(horizon.local_edges[0])
        is_outside = not low - 2 * GUARD_K <= air_c <= high + 2 * GUARD_K
        if is_outside and name not in horizon.thermostats and horizon.edges[0] >= self.override.room.epoch:
            problem.notes.append(f"{name}: the air is outside its band of {low:g} to {high:g} °C to begin with")
        thermostat = None
        if response := horizon.thermostats.get(name):
            edge_c, top_c = self.sign * np.array([store.low, store.high])[:: self.sign]
            subject = f"{name}'s {'min_c' if self.mode == 'heat' else 'max_c'}"
            band = Band(edge_c, edge_c, top_c, set_back_until=self.override.away.epoch)
            thermostat = PlannedThermostat(subject, response, state, self.sign, band, problem)
            store = thermostat.around(store)
        power, lowest_kw, most_kw = add_power(problem, self.rated_kw, thermostat)
        # A building leaks, so the least heat is the latest, and no cost of waiting is needed.
        problem.ties.add(power, problem.ties.running_price * horizon.hours)
        # The side that the unit cannot correct weighs less, or a sunny noon would be bought with a cold morning.
        weight = WISH_WEIGHT * float(house.building.air_kwh_per_k) / self.cop
        cold, warm = (weight, weight / 5) if self.mode == "heat" else (weight / 5, weight)
        heat = add_heat_store(
            problem, store, power,
            (f"{name}'s min_c", cold, "missed by up to {amount} K, from {time}"),
            (f"{name}'s max_c", warm, "missed by up to {amount} K, from {time}"),
        )  # fmt: skip
        if not self.modulating and not thermostat:
            times = self.run_times(state.memory, horizon.edges[0])
            running_cost = problem.ties.running_price * self.rated_kw * horizon.hours
            problem.program.choices.append(OnOff(problem, name, power, self.rated_kw, running_cost, times, heat))
        cop = float(np.abs(self.heat_per_kw(horizon.outdoor_c)).mean())
        least_kw = self._least_preheating_kw(store, low if self.mode == "heat" else high)

        def read(solution: Solution) -> DevicePlan:
            levels = heat.levels(solution)
            spare_k, room_k = (levels[1:] - store.low, store.high - levels[1:])[:: self.sign]
            kwh_per_k = _SHIFT_HOURS / float(house.building.step(_SHIFT_HOURS)[2][0]) / cop
            loss_per_hour = min(float(house.building.loss_kw_per_k) / cop / kwh_per_k, 1)
            storage = StorageRange(
                lowest_kw, most_kw, spare_k * kwh_per_k, room_k * kwh_per_k,
                final_value=heat_price * cop, loss_per_hour=loss_per_hour,
            )  # fmt: skip
            power_kw = solution.values[power]
            setpoints = thermostat.setpoints(power_kw, self.rated_kw) if thermostat else None
            return DevicePlan(power_kw, storage, levels, spare_k, heat=store, least_kw=least_kw, setpoints=setpoints)

        return read

    def _least_preheating_kw(self, store: HeatStore, edge_c: float) -> float:
        """The least power for now from which full power still reaches each edge that is tighter than `edge_c`."""
        needed_c = (store.low if self.mode == "heat" else store.high)[:_PREHEATING_SLOTS]
        if not (is_tighter := self.sign * (needed_c - edge_c) > self.comfort_margin_k + 1e-6).any():
            return 0.0
        is_later = np.arange(len(needed_c)) >= _HELD_BACK_SLOTS
        rested_c, run_c = (store.levels(np.where(is_later, self.rated_kw, kw)) for kw in (0.0, self.rated_kw))
        # A light building forgets within hours what the unit did now.
        shares = (self.sign * (needed_c - rested_c) / np.maximum(np.abs(run_c - rested_c), 1e-9))[is_tighter]
        return self.rated_kw * float(np.clip(shares.max(), 0, 1))

    def _store(
        self, house: HouseEstimate, air_c: float, horizon: Horizon, outdoor_c: Floats
    ) -> tuple[HeatStore, float]:
        building, heat_per_kw = house.building, np.asarray(self.heat_per_kw(outdoor_c))
        carry, per_outdoor, per_heat = building.step(horizon.hours)
        free_kw = building.free_heat_kw(0 * outdoor_c if horizon.solar_w_m2 is None else horizon.solar_w_m2)
        # Where the band changes, both the old and the new hold at that moment, if they overlap.
        # A wish that ends within a slot holds for all of it, since its end brings a new plan.
        starts, ends, wished = horizon.local_edges[:-1], horizon.local_edges[1:], self.override.room.local
        ends = np.where(starts < wished, np.minimum(ends, wished - 1), ends).tolist()
        before, after = (np.array([self.band_c(at + shift) for at in ends]) for shift in (-1, 0))
        low, high = np.maximum(before[:, 0], after[:, 0]), np.minimum(before[:, 1], after[:, 1])
        low, high = np.where(low <= high, [low, high], after.T)
        margin = np.minimum(self.comfort_margin_k, (high - low) / 2)
        heat_price = self.final_heat_value
        if heat_price is None:
            # Heat left over saves making it in cheap hours, less what leaks, if the weather calls for any.
            held_c = low.mean() if self.mode == "heat" else high.mean()
            is_needed = self.sign * (building.loss_kw_per_k * (held_c - outdoor_c.mean()) - np.mean(free_kw)) > 0
            refill_price = horizon.dependable_low(horizon.import_price / np.abs(heat_per_kw))
            heat_price = LEFT_OVER_WORTH * refill_price if is_needed else 0.0
        store = HeatStore(
            np.array([air_c, house.wall_c]),
            carry,
            per_heat * heat_per_kw[:, None],
            per_outdoor * outdoor_c[:, None] + per_heat * np.asarray(free_kw)[:, None],
            low + margin,
            high - margin,
            self.sign * heat_price * np.array([building.air_kwh_per_k, building.wall_kwh_per_k]),
        )
        return store, heat_price

    def safe_range(self, state: DeviceState, moment: Moment) -> PowerRange | None:
        if state.measured.temperature_c is None:
            return None
        rated_kw, (spare_k, room_k) = self.rated_kw, self.spare_k(state.measured.temperature_c, moment.local)
        if self.modulating:
            least, most = min(max(-spare_k / GUARD_K, 0), 1), min(max(1 + room_k / GUARD_K, 0), 1)
            return PowerRange(0, rated_kw, needed_kw=(least * rated_kw, most * rated_kw))
        running, guard_k = state.memory.running, GUARD_K * (self.setpoint_c is None)
        # A thermostat that is told ahead of time keeps the minimum times itself.
        is_told_ahead = self.setpoint_c is not None and state.measured.access.takes_setpoint
        if self.is_held(state.memory, moment.epoch) and not is_told_ahead:
            return PowerRange(running * rated_kw, running * rated_kw)
        # Once the guard has stepped in, it goes on until the air is back in the band, so that it does not chatter.
        must_run, must_rest = spare_k < (0 if running else -guard_k), room_k < (-guard_k if running else 0)
        return PowerRange(0, rated_kw, rated_kw, (must_run * rated_kw, (not must_rest) * rated_kw))

    def wish(self, name: str, plan: Plan, state: DeviceState, moment: Moment) -> Wish | None:
        planned, air_c, edges = plan.devices[name], state.measured.temperature_c, plan.horizon.edges
        if planned.level is None or air_c is None:
            return None
        if planned.setpoints:
            return thermostat_wish(planned, state, self.running_kw)
        power_kw = float(planned.power_kw[0])
        if not self.modulating:
            return Wish(self.rated_kw if power_kw > self.rated_kw / 2 else 0.0)
        passed = (moment.epoch - edges[0]) / (edges[1] - edges[0])
        behind_k = self.sign * (planned.level[0] + passed * (planned.level[1] - planned.level[0]) - air_c)
        spare_k, room_k = self.spare_k(air_c, moment.local)
        # A unit that the plan rests is left at rest while there is warmth to spare.
        if power_kw > ACTIVE_KW or spare_k < self.comfort_margin_k:
            power_kw = min(max(power_kw + self.rated_kw * behind_k / _FEEDBACK_K, 0), self.rated_kw)
        least_kw = power_kw * min(max(1 - spare_k / GUARD_K, 0), 1)
        # Warmth to spare in the present band says nothing of a comfort period that is about to begin.
        least_kw = max(least_kw, min(planned.least_kw, float(planned.power_kw[0])))
        power_kw = max(power_kw, least_kw)
        return Wish(power_kw, yields_kw=(least_kw, self.rated_kw if room_k > GUARD_K else power_kw))

    def reason(self, name: str, occasion: PlannedSlot) -> str:
        planned, slot = occasion.plan.devices[name], occasion.slot
        if self.setpoint_c is not None:
            return phrase("its thermostat holds {degrees:g} °C", degrees=self.setpoint_c)
        if planned.level is None or planned.spare is None:
            return ""
        (verb, ahead), air_c, horizon = _VERBS[self.mode], planned.level[slot + 1], occasion.plan.horizon
        if planned.setpoints:
            setpoint_c, local = float(planned.setpoints.setpoint_c[slot]), horizon.local_edges[slot]
            if local < self.override.room.local:
                return set_to(setpoint_c, phrase("you asked for {degrees:g} °C", degrees=self.override.room_c))
            if local < self.override.away.local and setpoint_c == planned.setpoints.floor_c[slot]:
                return set_to(setpoint_c, AWAY)
            return occasion.why_setpoint(name, ahead, _FOR_LATER, self._why_early(occasion))
        if planned.power_kw[slot] <= ACTIVE_KW:
            low, high = self.band_c(horizon.local_edges[slot + 1] - 1)
            if low - GUARD_K <= air_c <= high + GUARD_K:
                return because(
                    phrase("resting"), phrase("the home stays comfortable at {degrees:.1f} °C", degrees=air_c)
                )
            return because(
                phrase("resting"), phrase("the home is outside its comfort range, at {degrees:.1f} °C", degrees=air_c)
            )
        if planned.spare[slot] > _AT_EDGE_K and occasion.is_asked(name, 1):
            return because(verb, FOR_THE_FLEET)
        # The heat is for the edge that the air next comes down to, which may be a later period's.
        now_c = self._needed_c(horizon.local_edges[slot])
        is_at_edge = planned.spare <= (_AT_EDGE_K if self.modulating else _SWING_K)
        for at in range(slot + 1, slot + 2 + int(is_at_edge[slot:].argmax())):
            if self.sign * ((later_c := self._needed_c(horizon.local_edges[at])) - now_c) > 0:
                return because(ahead, _wanted_at(later_c, occasion.clock(horizon.edges[at])))
        if planned.spare[slot] < -GUARD_K - self.comfort_margin_k:
            return because(verb, phrase("to bring the home to {degrees:g} °C", degrees=now_c))
        if is_at_edge[slot] or (not self.modulating and is_at_edge[max(slot - 1, 0)]):
            return because(verb, phrase("to keep the home at {degrees:g} °C", degrees=now_c))
        return because(ahead, occasion.why_use_power(name, _FOR_LATER))

    def _why_early(self, occasion: PlannedSlot) -> str:
        horizon, slot = occasion.plan.horizon, occasion.slot
        now_c = self._needed_c(horizon.local_edges[slot])
        for at in range(slot + 1, min(slot + _PREHEATING_SLOTS * 2, len(horizon.edges))):
            if self.sign * ((later_c := self._needed_c(horizon.local_edges[at])) - now_c) > 0:
                return _wanted_at(later_c, occasion.clock(horizon.edges[at]))
        return ""

    def _needed_c(self, local_second: float) -> float:
        return self.band_c(local_second)[self.mode == "cool"]


def _wanted_at(air_c: float, time: str) -> str:
    return phrase("{degrees:g} °C is wanted at {time}", degrees=air_c, time=time)
