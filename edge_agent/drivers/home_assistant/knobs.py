"""The entities that can be set: switches, numbers and thermostats."""

from dataclasses import dataclass
from typing import Any

from edge_agent.drivers.home_assistant.entities import Entities
from edge_agent.drivers.real.readings import NoReading, Sample, as_flag, as_number, to_celsius
from edge_agent.drivers.real.steering import Scale, Value

_STEERED_MODES = {"heat": ("heat", "heat_cool", "auto"), "cool": ("cool", "heat_cool", "auto")}
# A tank's thermostat lets it cool about this far before it heats.
_TANK_HYSTERESIS_K = 3


@dataclass(frozen=True)
class _Entity:
    entities: Entities
    device: str
    entity: str

    def _attribute(self, name: str, default: Any = None) -> Any:
        value = self.entities.state(self.entity)[0].attributes.get(name)
        return default if value is None else value

    def _number(self, name: str, default: float | None = None) -> float:
        return as_number(self._attribute(name, default), f"{name} of {self.entity}")

    @property
    def _state(self) -> str:
        return self.entities.state(self.entity)[0].state


class Switch(_Entity):
    def get(self) -> Value:
        return as_flag(self._state, self.entity)

    def set(self, value: Value) -> None:
        self.entities.call(self.device, self.entity, "turn_on" if value else "turn_off")


class Number(_Entity):
    def get(self) -> Value:
        return as_number(self._state, self.entity)

    def set(self, value: Value) -> None:
        self.entities.call(self.device, self.entity, "set_value", value=value)

    def scale(self) -> Scale:
        unit = str(self._attribute("unit_of_measurement", ""))
        return Scale(unit, self._number("min", -1e9), self._number("max", 1e9), self._number("step", 0))


@dataclass(frozen=True)
class Setpoint(_Entity):
    """Of a `climate` or a `water_heater`."""

    mode: str

    def get(self) -> Value:
        if self._state == "off" and self._attribute(self._key()) is None:
            raise NoReading(self.mode_fault())
        return self._number(self._key())

    def set(self, value: Value) -> None:
        try:
            key = self._key()
            keys = ("target_temp_low", "target_temp_high") if key != "temperature" else ()
            fields = {name: self._number(name) for name in keys} | {key: float(value)}
        except NoReading:
            fields = {"temperature": float(value)}
        self.entities.call(self.device, self.entity, "set_temperature", **fields)

    def scale(self) -> Scale:
        unit, low, high = self.entities.temperature_unit, self._number("min_temp", -1e9), self._number("max_temp", 1e9)
        step = self._number("target_temp_step", 0.5 if unit == "°C" and self._is_room else 1.0)
        # The other end of a range is the resident's.
        low = max(low, self._number("target_temp_low") + 1) if self._key() == "target_temp_high" else low
        high = min(high, self._number("target_temp_high") - 1) if self._key() == "target_temp_low" else high
        return Scale(unit, low, high, max(step, 0.5 if unit == "°C" else 1.0))

    def mode_fault(self) -> str:
        if self._state == "off" or (self._is_room and self._state not in _STEERED_MODES[self.mode]):
            return f"{self.entity} is set to {self._state}. Set it to {self.mode} to have it steered"
        if self._attribute("away_mode") == "on" or self._attribute("preset_mode") == "away":
            return f"{self.entity} is set to away"
        return ""

    def temperature(self) -> Sample:
        return Sample(to_celsius(self._number("current_temperature"), self.entities.temperature_unit, self.entity))

    def guessed_power(self, rated_kw: float) -> Sample:
        """For a unit with no meter."""
        if self._state == "off":
            return Sample(0.0)
        if (action := self._attribute("hvac_action")) is not None:
            return Sample(rated_kw * (action in ("heating", "cooling", "drying", "preheating", "defrosting")))
        setpoint_c = to_celsius(float(self.get()), self.entities.temperature_unit, self.entity)
        short_k = (1 if self.mode == "heat" else -1) * (setpoint_c - self.temperature().value)
        return Sample(rated_kw * (short_k > (0 if self._is_room else _TANK_HYSTERESIS_K)))

    @property
    def _is_room(self) -> bool:
        return self.entity.startswith("climate.")

    def _key(self) -> str:
        if self._attribute("temperature") is None and self._attribute("target_temp_low") is not None:
            return "target_temp_low" if self.mode == "heat" else "target_temp_high"
        return "temperature"
