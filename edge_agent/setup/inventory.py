"""What a Home Assistant has: its entities, the device and the integration of each, and its services."""

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from pydantic import BaseModel, TypeAdapter, ValidationError

from edge_agent.drivers.home_assistant.api import Api
from edge_agent.drivers.home_assistant.entities import State
from edge_agent.drivers.readings import NoReading

# Home Assistant renders at most 256 KiB, and an entity's origin takes about 100 bytes.
_ENTITIES_A_REQUEST = 1000
_ORIGINS_TEMPLATE = (
    "[{% for entity in ENTITIES %}{% set entry = config_entry_id(entity) %}"
    "{{ [device_id(entity) or '', entry or '', config_entry_attr(entry, 'domain') if entry else ''] | to_json }}"
    "{{ '' if loop.last else ',' }}{% endfor %}]"
)
# One entry of these holds devices that have nothing to do with each other.
_BRIDGES = "mqtt", "zha", "zwave_js", "matter", "knx", "tasmota", "tuya"
_ODOMETER = r"_(odometer|mileage|kilometerstand)$"
_CAR_ONLY = r"_(odometer|mileage|kilometerstand|((battery|electric|ev)_)?range|reichweite)$"
_PLACE = r"_((parking|parked)_)?(location|position)$"


class Origin(NamedTuple):
    """All empty for an entity from YAML, and where the token may not ask."""

    device: str = ""
    entry: str = ""
    """One setup of an integration, which may have several devices."""
    integration: str = ""


class _Services(BaseModel):
    domain: str
    services: dict[str, object]


class Inventory:
    def __init__(
        self,
        states: Iterable[State] = (),
        origins: Mapping[str, Origin] | None = None,
        services: Iterable[str] = (),
        temperature_unit: str = "°C",
    ) -> None:
        # A restored state is what remains of an entity that its integration no longer provides.
        self.states = {state.entity_id: state for state in states if not state.attributes.get("restored")}
        self.services, self.temperature_unit = frozenset(services), temperature_unit
        self.knows_devices, self._origins = origins is not None, origins or {}
        moving = [entity for entity, state in self.states.items() if _shows_movement(state)]
        self._moving_devices = {self.origin(entity).device for entity in moving}
        self._moving_names = tuple(re.sub(f"{_ODOMETER}|{_PLACE}", "", _name(entity)) + "_" for entity in moving)
        self._of_cars = [
            entity
            for entity, state in self.states.items()
            if re.search(_CAR_ONLY, entity) and unit_of(state) in ("km", "mi")
        ]

    def origin(self, entity: str) -> Origin:
        return self._origins.get(entity, Origin())

    def is_mobile(self, entity: str) -> bool:
        """Whether the entity is a car's or a phone's."""
        if device := self.origin(entity).device:
            return device in self._moving_devices
        return _name(entity).startswith(self._moving_names)

    def is_of_car(self, entity: str) -> bool:
        """A phone moves too, but has neither an odometer nor a range."""
        return any(self._is_beside(entity, each) for each in self._of_cars)

    def _is_beside(self, entity: str, of_car: str) -> bool:
        if device := self.origin(entity).device:
            return device == self.origin(of_car).device
        return _name(entity).startswith(re.sub(_CAR_ONLY, "_", _name(of_car)))

    def closeness(self, entity: str, other: str) -> int:
        """2 on one device, 1 in one installation or with names that begin alike, and otherwise 0."""
        ours, theirs = self.origin(entity), self.origin(other)
        if ours.device and theirs.device:
            if ours.device == theirs.device:
                return 2
            if ours.integration not in _BRIDGES or ours.entry != theirs.entry:
                return int(ours.entry == theirs.entry)
        return int(_name(entity).partition("_")[0] == _name(other).partition("_")[0])

    def are_apart(self, entity: str, other: str) -> bool:
        """Whether the two are known to belong to different installations."""
        return bool(self.origin(entity).device and self.origin(other).device) and not self.closeness(entity, other)


def read_inventory(api: Api, temperature_unit: str) -> Inventory:
    """Raises `NoReading` or `ValidationError` only if the states cannot be read."""
    states = TypeAdapter(list[State]).validate_python(api.get("states", 30))
    services: list[str] = []
    with suppress(NoReading, ValidationError):
        domains = TypeAdapter(list[_Services]).validate_python(api.get("services", 30))
        services = [f"{each.domain}.{service}" for each in domains for service in each.services]
    return Inventory(states, read_origins(api, [state.entity_id for state in states]), services, temperature_unit)


def read_origins(api: Api, entities: Sequence[str]) -> dict[str, Origin] | None:
    """Only an administrator may render templates. A refusal counts as a failed sign-in, so none is repeated."""
    origins: dict[str, Origin] = {}
    try:
        for first in range(0, len(entities), _ENTITIES_A_REQUEST):
            some = entities[first : first + _ENTITIES_A_REQUEST]
            reply = api.render(_ORIGINS_TEMPLATE.replace("ENTITIES", json.dumps(some)))
            origins.update(zip(some, TypeAdapter(list[Origin]).validate_python(reply), strict=True))
    except (NoReading, ValueError):
        return None
    return origins


def number_in(state: State, attribute: str | None = None) -> float | None:
    """The state, or one of its attributes, if that is a finite number."""
    try:
        number = float(state.attributes.get(attribute, "") if attribute else state.state)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def range_of(state: State, low: str = "min", high: str = "max") -> tuple[float, float]:
    least, most = number_in(state, low), number_in(state, high)
    return -math.inf if least is None else least, math.inf if most is None else most


def options_of(select: State) -> list[str]:
    options = select.attributes.get("options")
    return list(map(str, options)) if isinstance(options, list) else []


def unit_of(state: State) -> str:
    return str(state.attributes.get("unit_of_measurement") or "")


def has_value(state: State) -> bool:
    return state.state not in ("unavailable", "unknown")


def _name(entity: str) -> str:
    return entity.partition(".")[2]


def _shows_movement(state: State) -> bool:
    """A router tracks inverters too, so only a tracker by GPS counts."""
    is_tracked = state.entity_id.startswith("device_tracker.") and state.attributes.get("source_type") == "gps"
    return is_tracked or bool(re.search(_ODOMETER, state.entity_id))
