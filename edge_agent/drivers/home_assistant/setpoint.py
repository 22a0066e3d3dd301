"""A `climate` or a `water_heater`: its setpoint or range, its mode, and what it tells of temperature and power."""

from dataclasses import dataclass

from edge_agent.drivers.home_assistant.knobs import Entity
from edge_agent.drivers.readings import Sample, SwitchedOff, to_celsius
from edge_agent.drivers.steering.base import Scale, Value

_TWO_WAY_MODES = "heat_cool", "auto"
_ACTIVE = "heating", "cooling", "drying", "preheating", "defrosting"
# A tank's thermostat lets it cool about this far before it heats.
_TANK_HYSTERESIS_K = 3


@dataclass(frozen=True)
class Setpoint(Entity):
    """Of a range, it is the low end for heating and the high end for cooling."""

    mode: str

    def get(self) -> Value:
        if self._state == "off":
            raise SwitchedOff(self.mode_fault())
        return self._number(self._ends[0] if self._has_range else "temperature")

    def other_end(self) -> float | None:
        return self._number(self._ends[1]) if self._has_range else None

    def set(self, value: Value, other_end: Value | None = None) -> None:
        """Home Assistant takes a range only whole."""
        if other_end is None:
            self._call("set_temperature", temperature=value)
        else:
            self._call("set_temperature", **dict(zip(self._ends, (value, other_end), strict=True)))

    def scale(self) -> Scale:
        unit, low, high = self._unit, self._number("min_temp", -1e9), self._number("max_temp", 1e9)
        step = self._number("target_temp_step", 0.5 if unit == "°C" and self._is_room else 1.0)
        return Scale(unit, low, high, max(step, 0.5 if unit == "°C" else 1.0))

    @property
    def follows_schedule(self) -> bool:
        """A setpoint that is sent in this mode may end the thermostat's own schedule for good."""
        return self._state == "auto" and not self._has_range

    def mode_fault(self) -> str:
        state = self._state
        # With one setpoint for both heating and cooling, lowering it to save heat would start the cooling.
        is_certain = state == self.mode or (state in _TWO_WAY_MODES and self._has_range)
        if state == "off" or self.follows_schedule or (self._is_room and not is_certain):
            return f"{self.entity} is set to {state}. Set it to {self.mode} to have it steered"
        if self._attribute("away_mode") == "on" or self._attribute("preset_mode") == "away":
            return f"{self.entity} is set to away"
        return ""

    def temperature(self) -> Sample:
        return Sample(to_celsius(self._number("current_temperature"), self._unit, self.entity))

    def guessed_power(self, rated_kw: float) -> Sample:
        """For a unit with no meter."""
        if self._state == "off":
            return Sample(0.0)
        if (action := self._attribute("hvac_action")) is not None:
            return Sample(rated_kw if action in _ACTIVE else 0.0)
        setpoint_c = to_celsius(float(self.get()), self._unit, self.entity)
        short_k = (1 if self.mode == "heat" else -1) * (setpoint_c - self.temperature().value)
        return Sample(rated_kw if short_k > (0 if self._is_room else _TANK_HYSTERESIS_K) else 0.0)

    @property
    def _unit(self) -> str:
        return self.entities.temperature_unit(self.entity)

    @property
    def _is_room(self) -> bool:
        return self.entity.startswith("climate.")

    @property
    def _ends(self) -> tuple[str, str]:
        """The steered one first."""
        low, high = "target_temp_low", "target_temp_high"
        return (low, high) if self.mode == "heat" else (high, low)

    @property
    def _has_range(self) -> bool:
        """Some thermostats show a setpoint and a range at once, and their mode says which of them rules."""
        if not self._is_room or self._attribute(self._ends[0]) is None or self._attribute(self._ends[1]) is None:
            return False
        return self._state in _TWO_WAY_MODES or self._attribute("temperature") is None
