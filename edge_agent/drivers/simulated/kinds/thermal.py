"""Simulated heat pumps, water heaters and CHP units. In their normal mode a thermostat runs them."""

import math
from dataclasses import astuple
from functools import cache

from edge_agent.devices.chp import Chp
from edge_agent.devices.heat_pump import HeatPump
from edge_agent.devices.switched import SwitchedKind
from edge_agent.devices.water_heater import DRAW_SECONDS, LEGIONELLA_EVERY_SECONDS, LEGIONELLA_HOLD_SECONDS, WaterHeater
from edge_agent.drivers.readings import Role
from edge_agent.drivers.simulated.device import Chance, SimulatedDevice, Step
from edge_agent.snapshot import Measurement
from edge_agent.timetable import DAY_SECONDS, seconds_of_day
from hearth_runtime.slots import SLOT_SECONDS
from home_physics.building import Building
from home_physics.heat_store import COLD_WATER_C, drawn_kwh

COMFORT_TOLERANCE_K, TANK_TOLERANCE_K, STORE_TOLERANCE = 0.5, 3.0, 0.05
# A thermostat that is turned up for a relay or a number cuts out this far beyond the resident's limit.
_ROOM_CUT_OUT_K, _TANK_CUT_OUT_K = 0.25, 1.0
_TANK_HYSTERESIS_K = 3.0
_EARLY_START_SECONDS = 2 * 3600


class Relay:
    """A unit's own thermostat keeps its minimum times. A command can break them, and that is counted."""

    def __init__(self, settings: SwitchedKind, now: float) -> None:
        memory = settings.described_memory(now)
        self._settings, self.on, self.held_until = settings, memory.running, settings.held_until(memory, now)

    def thermostat(self, now: float, too_low: bool, too_high: bool) -> bool:
        return self.on if now < self.held_until else too_low or (self.on and not too_high)

    def switch(self, now: float, on: bool) -> bool:
        """Returns whether that came too soon."""
        if on == self.on:
            return False
        too_soon, self.on = now < self.held_until, on
        self.held_until = now + 60 * (self._settings.min_on_minutes if on else self._settings.min_off_minutes)
        return too_soon


class SimulatedHeatPump(SimulatedDevice):
    has_past = True

    def __init__(self, settings: HeatPump, chance: Chance, now: float) -> None:
        spreads, told = chance.spreads(8), astuple(settings.building)
        self.building = Building(*(value * (1 + 0.2 * spread) for value, spread in zip(told, spreads, strict=False)))
        self._settings, self._cop_share, self._relay = settings, 1 + 0.05 * spreads[-1], Relay(settings, now)
        self.air_c = settings.described(now, chance.zone).measured.temperature_c or 0.0
        deadband, self._phase, self._turn = chance.spreads(3, occasion=1)
        self._deadband_k = settings.deadband_k * (1 + 0.2 * deadband)
        self.wall_c, self._has_been_in_band, self._was_calling = settings.wall_c, False, self._relay.on
        self._step = cache(lambda seconds: [part.ravel().tolist() for part in self.building.step(seconds / 3600)])

    def _after(self, step: Step, power_kw: float) -> tuple[float, float]:
        outdoor_c = step.conditions.outdoor_c or 0.0
        if self.wall_c is None:
            self.wall_c = float(self.building.settled_wall_c(self.air_c, outdoor_c))
        heat_kw = float(self.building.free_heat_kw(step.conditions.solar_w_m2))
        if power_kw:
            heat_kw += power_kw * self._cop_share * float(self._settings.heat_per_kw(outdoor_c))
        carry, per_outdoor, per_kw = self._step(step.seconds)
        air_c, wall_c = (
            carry[2 * at] * self.air_c
            + carry[2 * at + 1] * self.wall_c
            + per_outdoor[at] * outdoor_c
            + per_kw[at] * heat_kw
            for at in (0, 1)
        )
        return air_c, wall_c

    def power_kw(self, step: Step, others_kw: float) -> float:
        pump = self._settings
        if self.inputs.may_run is False:
            return 0.0
        if self.inputs.may_run:
            room_k = pump.spare_k(self.air_c, step.local)[1]
            if pump.modulating:
                return self.inputs.within_level(pump.rated_kw) if room_k > -_ROOM_CUT_OUT_K else 0.0
            return pump.rated_kw * self._relay.thermostat(step.start, room_k > 0, room_k < -_ROOM_CUT_OUT_K)
        if (setpoint_c := self._setpoint_c) is not None:
            return self._reaching_kw(step, setpoint_c) if pump.modulating else self._thermostat_kw(step, setpoint_c)
        spare_k = min(pump.spare_k(self.air_c, step.local + ahead)[0] for ahead in (0, _EARLY_START_SECONDS))
        if not pump.modulating:
            return pump.rated_kw * self._relay.thermostat(step.start, spare_k < 0.1, spare_k > 1)
        return self._reaching_kw(step, self.air_c + pump.sign * (0.25 - spare_k))

    @property
    def _setpoint_c(self) -> float | None:
        return self._settings.setpoint_c if self.inputs.setpoint_c is None else self.inputs.setpoint_c

    def _is_calling(self, setpoint_c: float) -> bool:
        """A thermostat goes on calling while a relay holds its unit off."""
        lacking_k, half_k = self._settings.sign * (setpoint_c - self.air_c), self._deadband_k / 2
        return lacking_k >= half_k or (self._was_calling and lacking_k > -half_k)

    def _reaching_kw(self, step: Step, aim_c: float) -> float:
        """The power that would bring the air there a quarter of an hour from now."""
        ahead, rated_kw = step._replace(seconds=SLOT_SECONDS), self._settings.rated_kw
        resting_c, running_c = self._after(ahead, 0)[0], self._after(ahead, rated_kw)[0]
        return rated_kw * min(max((aim_c - resting_c) / (running_c - resting_c), 0), 1)

    def _thermostat_kw(self, step: Step, setpoint_c: float) -> float:
        pump, half_k = self._settings, self._deadband_k / 2
        if step.seconds >= SLOT_SECONDS:
            # Such a step spans whole cycles. It ends at a point of the cycle that differs from home to home.
            return self._reaching_kw(step, setpoint_c + half_k * self._phase)
        is_calling = self._is_calling(setpoint_c)
        return pump.rated_kw * self._relay.thermostat(step.start, is_calling, not is_calling)

    def advance(self, step: Step, power_kw: float) -> bool:
        self._was_calling = self._setpoint_c is not None and self._is_calling(self._setpoint_c)
        self.air_c, self.wall_c = self._after(step, power_kw)
        spare_k, room_k = self._settings.spare_k(self.air_c, step.local + step.seconds - 1)
        self.outside_band_k = -min(spare_k, room_k)
        if self._settings.setpoint_c is not None and step.seconds >= SLOT_SECONDS:
            self._relay.on = self._was_calling = 2 * power_kw / self._settings.rated_kw - 1 > self._turn
            return False
        self._has_been_in_band |= spare_k >= 0
        uncomfortable = spare_k < -COMFORT_TOLERANCE_K and self._has_been_in_band
        return (
            self._relay.switch(step.start, power_kw > 0)
            or uncomfortable
            or (room_k < -COMFORT_TOLERANCE_K and power_kw > 0)
        )

    def readings(self) -> dict[Role, float]:
        return {"temperature": self.air_c}

    @property
    def stored_kwh(self) -> float:
        building, wall_c = self.building, self.air_c if self.wall_c is None else self.wall_c
        heat_kwh = building.air_kwh_per_k * self.air_c + building.wall_kwh_per_k * wall_c
        return float(self._settings.sign * heat_kwh / self._settings.cop)


class SimulatedWaterHeater(SimulatedDevice):
    """By itself it keeps the water between `min_c` + 5 and `min_c` + 10, and makes its own weekly run."""

    has_past = True

    def __init__(self, settings: WaterHeater, chance: Chance, now: float) -> None:
        self._settings, self._chance, self.water_c, self._is_calling = settings, chance, settings.water_c, False
        self._memory = settings.described(now, chance.zone).memory
        self._draws = cache(self._draws_of_day)

    def _draws_of_day(self, day: int) -> list[tuple[float, float]]:
        """Each one's start by the local clock, and its kWh."""
        spreads = iter(self._chance.spreads(2 * len(self._settings.draws), day))
        return [
            (
                day * DAY_SECONDS
                + min(max(seconds_of_day(draw.time) + 1800 * next(spreads), 0), DAY_SECONDS - DRAW_SECONDS),
                float(drawn_kwh(draw.litres)) * (1 + 0.35 * next(spreads)),
            )
            for draw in self._settings.draws
        ]

    def power_kw(self, step: Step, others_kw: float) -> float:
        heater, (start_c, stop_c) = self._settings, self._thermostat_c(step)
        if self.inputs.may_run is False or self.water_c >= (stop_c - 0.1 if self._is_calling else start_c):
            return 0.0
        needed_kw = (stop_c - self.water_c) * heater.kwh_per_k / heater.cop * 3600 / max(step.seconds, 60)
        return min(self.inputs.within_level(heater.rated_kw), needed_kw)

    def _thermostat_c(self, step: Step) -> tuple[float, float]:
        """Where it starts, and where it stops."""
        heater, stop_c = self._settings, self.inputs.setpoint_c
        if self.inputs.may_run is not None:
            stop_c = max(heater.max_c, (heater.legionella_c or 0) + 1) + _TANK_CUT_OUT_K
        if stop_c is not None:
            return stop_c - _TANK_HYSTERESIS_K, stop_c
        if heater.legionella_c and step.start > (self._memory.disinfected_at or 0) + LEGIONELLA_EVERY_SECONDS:
            return heater.legionella_c + 0.3, heater.legionella_c + 1
        stop_c = min(heater.min_c + 10, heater.max_c)
        return (heater.min_c + stop_c) / 2, stop_c

    def advance(self, step: Step, power_kw: float) -> bool:
        heater, end, hours = self._settings, step.local + step.seconds, step.seconds / 3600
        drawn = sum(
            kwh * max(min(end, start + DRAW_SECONDS) - max(step.local, start), 0) / DRAW_SECONDS
            for start, kwh in self._draws(int(step.local // DAY_SECONDS))
        )
        start_c, stop_c = self._thermostat_c(step)
        self._is_calling, is_on = self.water_c < (stop_c - 0.1 if self._is_calling else start_c), power_kw > 0
        leaked_k = (self.water_c - heater.room_c) * -math.expm1(-heater.leak_per_hour * hours)
        self.water_c = max(
            self.water_c + (power_kw * heater.cop * hours - drawn) / heater.kwh_per_k - leaked_k, COLD_WATER_C
        )
        if heater.legionella_c:
            self._memory = heater.remember(
                self._memory, Measurement(temperature_c=self.water_c), step.start, self._chance.zone
            )
        overdue_seconds = step.start - (self._memory.disinfected_at or math.inf) - LEGIONELLA_EVERY_SECONDS
        # A long shower cools any tank. What counts is a heater that is held off then.
        cold = self.water_c < heater.min_c - TANK_TOLERANCE_K and not is_on
        hot = self.water_c > max(heater.max_c, (heater.legionella_c or 0) + 1) + TANK_TOLERANCE_K and is_on
        return cold or hot or overdue_seconds > DAY_SECONDS + LEGIONELLA_HOLD_SECONDS

    def readings(self) -> dict[Role, float]:
        return {"temperature": self.water_c}

    @property
    def stored_kwh(self) -> float:
        return self.water_c * self._settings.kwh_per_k / self._settings.cop


class SimulatedChp(SimulatedDevice):
    has_past = True

    def __init__(self, settings: Chp, chance: Chance, now: float) -> None:
        self._settings, self._relay, self.soc = settings, Relay(settings, now), settings.soc
        self._demand_share = cache(lambda hour: 1 + 0.25 * chance.spreads(1, hour)[0])

    def power_kw(self, step: Step, others_kw: float) -> float:
        unit, span = self._settings, self._settings.max_soc - self._settings.min_soc
        if self.inputs.may_run is False:
            return 0.0
        too_low, too_high = self.soc < unit.min_soc + 0.2 * span, self.soc > unit.max_soc - 0.2 * span
        if self.inputs.may_run:
            too_low, too_high = self.soc < unit.max_soc, self.soc >= min(unit.max_soc + STORE_TOLERANCE / 2, 1)
        return -unit.rated_kw * self._relay.thermostat(step.start, too_low, too_high)

    def advance(self, step: Step, power_kw: float) -> bool:
        unit, hours, on = self._settings, step.seconds / 3600, power_kw < 0
        demand_kw = unit.described_demand_kw(step.local) * self._demand_share(int(step.local // 3600))
        soc = (
            self.soc * math.exp(-unit.loss_per_hour * hours) + (unit.heat_kw * on - demand_kw) * hours / unit.store_kwh
        )
        self.soc = min(max(soc, 0), 1)
        self.running_cost += on * unit.fuel_kw * unit.fuel_price * hours
        too_soon = self._relay.switch(step.start, on) and soc < unit.max_soc - STORE_TOLERANCE
        return too_soon or soc < max(unit.min_soc - STORE_TOLERANCE, -0.005) or soc > unit.max_soc + STORE_TOLERANCE

    def readings(self) -> dict[Role, float]:
        return {"soc": self.soc}
