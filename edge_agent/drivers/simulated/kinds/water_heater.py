"""A simulated water heater. In its normal mode a thermostat runs it.

With a seed, half of the tanks are layered: the heater and its thermostat are at the bottom, where the cold water comes
in, and the sensor is in the second layer from the top.
"""

import math
from functools import cache
from statistics import fmean

from edge_agent.devices.water_heater import DRAW_SECONDS, LEGIONELLA_EVERY_SECONDS, LEGIONELLA_HOLD_SECONDS, WaterHeater
from edge_agent.drivers.readings import Role
from edge_agent.drivers.simulated.device import Chance, SimulatedDevice, Step
from edge_agent.snapshot import Measurement
from hearth_runtime.timetable import DAY_SECONDS, seconds_of_day
from home_physics.heat_store import COLD_WATER_C, drawn_kwh

TANK_TOLERANCE_K = 3.0
# A thermostat that is turned up for a relay or a number cuts out this far beyond the resident's limit.
_TANK_CUT_OUT_K = 1.0
_TANK_HYSTERESIS_K = 3.0
_LAYERS = 4


class SimulatedWaterHeater(SimulatedDevice):
    """By itself it keeps the water between `min_c` + 5 and `min_c` + 10, and makes its own weekly run."""

    has_past = True

    def __init__(self, settings: WaterHeater, chance: Chance, now: float) -> None:
        self._settings, self._chance, self._is_calling = settings, chance, False
        self.layers_c = [settings.water_c] * (_LAYERS if chance.spreads(1, occasion=1)[0] > 0 else 1)
        """From the bottom up."""
        self._memory = settings.described(now, chance.zone).memory
        self._draws = cache(self._draws_of_day)

    @property
    def water_c(self) -> float:
        """At its sensor."""
        return self.layers_c[len(self.layers_c) // 2]

    @property
    def _thermostat_reading_c(self) -> float:
        return fmean(self.layers_c[:2])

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
        if self.inputs.may_run is False or self._thermostat_reading_c >= (
            stop_c - 0.1 if self._is_calling else start_c
        ):
            return 0.0
        lacking_k = fmean(max(stop_c - layer_c, 0) for layer_c in self.layers_c)
        needed_kw = lacking_k * heater.kwh_per_k / heater.cop * 3600 / max(step.seconds, 60)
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
        self._is_calling, is_on = (
            self._thermostat_reading_c < (stop_c - 0.1 if self._is_calling else start_c),
            power_kw > 0,
        )
        kept = math.exp(-heater.leak_per_hour * hours)
        self.layers_c = [heater.room_c + kept * (layer_c - heater.room_c) for layer_c in self.layers_c]
        self._heat(power_kw * heater.cop * hours / heater.kwh_per_k)
        self._draw(drawn / heater.kwh_per_k)
        if heater.legionella_c:
            self._memory = heater.remember(
                self._memory, Measurement(temperature_c=self.water_c), step.start, self._chance.zone
            )
        overdue_seconds = step.start - (self._memory.disinfected_at or math.inf) - LEGIONELLA_EVERY_SECONDS
        # A long shower cools any tank. What counts is a heater that is held off then.
        cold = self.water_c < heater.min_c - TANK_TOLERANCE_K and not is_on
        hot = self.water_c > max(heater.max_c, (heater.legionella_c or 0) + 1) + TANK_TOLERANCE_K and is_on
        return cold or hot or overdue_seconds > DAY_SECONDS + LEGIONELLA_HOLD_SECONDS

    def _draw(self, drawn_k: float) -> None:
        """Takes heat from the top, by the kelvin of the whole tank. Each layer is made up from the one below."""
        layers_c = self.layers_c
        while drawn_k > 1e-9 and (above_cold_k := layers_c[-1] - COLD_WATER_C) > 1e-3:
            share = min(drawn_k * len(layers_c) / above_cold_k, 1)
            below_c = [COLD_WATER_C, *layers_c[:-1]]
            layers_c[:] = [own_c + share * (new_c - own_c) for own_c, new_c in zip(layers_c, below_c, strict=True)]
            drawn_k -= share * above_cold_k / len(layers_c)

    def _heat(self, added_k: float) -> None:
        """Heat enters the bottom, and rises into each layer that is cooler."""
        layers_c = self.layers_c
        total_k, mixed = layers_c[0] + added_k * len(layers_c), 1
        while mixed < len(layers_c) and total_k / mixed > layers_c[mixed]:
            total_k, mixed = total_k + layers_c[mixed], mixed + 1
        layers_c[:mixed] = [total_k / mixed] * mixed

    def readings(self) -> dict[Role, float]:
        return {"temperature": self.water_c}

    @property
    def stored_kwh(self) -> float:
        return fmean(self.layers_c) * self._settings.kwh_per_k / self._settings.cop
