"""The latest state of the entities that a home uses. A subclass brings the states, and carries the calls."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from pydantic import AwareDatetime, BaseModel

from edge_agent.drivers.readings import NoReading

METER_SECONDS, DEVICE_SECONDS = 1.0, 2.0


class State(BaseModel):
    entity_id: str
    state: str
    attributes: dict[str, Any] = {}
    last_updated: AwareDatetime
    last_reported: AwareDatetime | None = None

    @property
    def stamp(self) -> float:
        return max(self.last_updated.timestamp(), (self.last_reported or self.last_updated).timestamp())


class Call(NamedTuple):
    entity: str
    service: str
    fields: dict[str, Any]

    @property
    def domain(self) -> str:
        return self.entity.partition(".")[0]

    @property
    def data(self) -> dict[str, Any]:
        return {"entity_id": self.entity, **self.fields}


class Entities(ABC):
    assumed_temperature_unit = ""
    """For a thermometer that names none."""

    def __init__(self) -> None:
        self.watched: dict[str, float] = {}
        """The seconds between two readings of each entity."""

    def watch(self, entity: str, every_seconds: float = DEVICE_SECONDS) -> None:
        self.watched[entity] = min(every_seconds, self.watched.get(entity, math.inf))

    def state(self, entity: str) -> tuple[State, float]:
        """With the seconds since it last changed."""
        state, age_seconds = self._latest(entity)
        if state.state in ("unavailable", "unknown"):
            raise NoReading(f"{entity} is {state.state} in Home Assistant")
        return state, age_seconds

    @abstractmethod
    def _latest(self, entity: str) -> tuple[State, float]:
        """Raises `NoReading`."""

    @abstractmethod
    def temperature_unit(self, entity: str) -> str:
        """Of a thermostat. Raises `NoReading`."""

    @abstractmethod
    def call(self, device: str, call: Call) -> None:
        """Returns at once, and needs no reading."""

    def add_caller(self, device: str) -> None:  # noqa: B027
        """Before the start, for each device that will be sent calls."""

    def start(self) -> None:  # noqa: B027
        """Only a connection has something to begin."""

    def stop(self) -> None:  # noqa: B027
        """Only a connection has something to end."""

    def transit_seconds(self, entities: Sequence[str]) -> float:
        """How long it takes to set these in turn and to read them back, if the device itself takes no time."""
        return 0.0

    def reference_time(self) -> float | None:
        """What Home Assistant's clock says now, in epoch seconds."""
        return None
