"""The entities that can be set: switches, numbers and selects."""

from dataclasses import dataclass
from typing import Any

from edge_agent.drivers.home_assistant.entities import Call, Entities
from edge_agent.drivers.readings import as_flag, as_number
from edge_agent.drivers.steering.base import Scale, Value

SWITCHES, NUMBERS, SELECTS = ("switch", "input_boolean"), ("number", "input_number"), ("select", "input_select")


@dataclass(frozen=True)
class Entity:
    entities: Entities
    device: str
    entity: str

    def _call(self, service: str, **fields: Any) -> None:
        self.entities.call(self.device, Call(self.entity, service, fields, needs_earlier=service == "turn_on"))

    def _attribute(self, name: str, default: Any = None) -> Any:
        value = self.entities.state(self.entity)[0].attributes.get(name)
        return default if value is None else value

    def _number(self, name: str, default: float | None = None) -> float:
        return as_number(self._attribute(name, default), f"{name} of {self.entity}")

    @property
    def _state(self) -> str:
        return self.entities.state(self.entity)[0].state


class Switch(Entity):
    def get(self) -> Value:
        return as_flag(self._state, self.entity)

    def set(self, value: Value) -> None:
        self._call("turn_on" if value else "turn_off")


class Select(Entity):
    def get(self) -> Value:
        return self._state

    def set(self, value: Value) -> None:
        self._call("select_option", option=value)


class Number(Entity):
    def get(self) -> Value:
        return as_number(self._state, self.entity)

    def set(self, value: Value) -> None:
        self._call("set_value", value=value)

    def scale(self) -> Scale:
        unit = str(self._attribute("unit_of_measurement", ""))
        return Scale(unit, self._number("min", -1e9), self._number("max", 1e9), self._number("step", 0))
