"""The latest state of the entities that a home uses. A subclass brings the states, and carries the calls."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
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


def domain_of(entity: str | None) -> str:
    return (entity or "").partition(".")[0]


class Call(NamedTuple):
    entity: str
    """Empty for a service that takes none."""
    service: str
    fields: dict[str, Any]
    service_domain: str = ""
    """Where it is not the entity's."""
    needs_earlier: bool = False
    """It is dropped if a call before it has failed, or it would put in force a number that has not arrived."""

    @property
    def domain(self) -> str:
        return self.service_domain or domain_of(self.entity)

    @property
    def place(self) -> str:
        """A call that has not gone out is replaced by a newer one with the same place."""
        is_own = self.domain == domain_of(self.entity)
        return self.entity if is_own else f"{self.domain}.{self.service} {self.entity}".strip()

    @property
    def data(self) -> dict[str, Any]:
        return ({"entity_id": self.entity} if self.entity else {}) | self.fields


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

    def attributes(self, entity: str) -> dict[str, Any]:
        return self._latest(entity)[0].attributes

    def text(self, entity: str) -> str:
        """Its state, which may be `unknown` or `unavailable`."""
        return self._latest(entity)[0].state

    @abstractmethod
    def _latest(self, entity: str) -> tuple[State, float]:
        """Raises `NoReading`."""

    @abstractmethod
    def temperature_unit(self, entity: str) -> str:
        """Of a thermostat. Raises `NoReading`."""

    @abstractmethod
    def call(self, device: str, call: Call) -> None:
        """Returns at once, and needs no reading."""

    @abstractmethod
    def is_delivered(self, device: str) -> bool:
        """Whether Home Assistant has taken each of the device's latest calls."""

    def batch(self, device: str) -> AbstractContextManager[object]:
        """The calls that are made within it go out as one sequence."""
        return nullcontext()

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
