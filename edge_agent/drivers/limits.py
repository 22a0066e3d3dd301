"""The limits on power: the grid's, and those of circuits. Each may also follow an entity or a topic."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, Self

from pydantic import Field, model_validator

from edge_agent.drivers.home_assistant.entities import METER_SECONDS
from edge_agent.drivers.home_assistant.table import entities_of
from edge_agent.drivers.mqtt import fields
from edge_agent.drivers.mqtt.bus import Bus
from edge_agent.drivers.readings import NoReading, as_flag, as_number, in_our_unit
from edge_agent.drivers.table import DriverContext
from energy_data.home_assistant import EntityId
from hearth_runtime.addresses import Topic
from hearth_runtime.settings import Section


class LimitSignal(Section):
    """A number that is the limit, or a contact that switches between two."""

    entity: EntityId | None = None
    topic: Topic | None = None
    field: str = ""
    unit: Literal["W", "kW"] | None = None
    on_kw: float | None = Field(None, ge=0)
    off_kw: float | None = Field(None, ge=0)
    unknown_kw: float | None = Field(None, ge=0)
    lasts_minutes: float = Field(120, gt=0, le=2880)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.entity is None) == (self.topic is None):
            raise ValueError("give either entity or topic")
        if self.field and self.entity:
            raise ValueError("field is for a topic")
        if self.is_contact and self.unit:
            raise ValueError("unit is for a number, and on_kw and off_kw are for a contact")
        if self.topic and not (self.is_contact or self.unit):
            raise ValueError('give the number\'s unit, "W" or "kW". For a contact, give on_kw')
        return self

    @property
    def is_contact(self) -> bool:
        return self.on_kw is not None or self.off_kw is not None

    @property
    def needs_table(self) -> str:
        return "home_assistant" if self.entity else "mqtt"

    @property
    def unread_kw(self) -> float:
        """Until it is first read. A contact is then taken at its lower limit."""
        known_kw = [kw for kw in (self.on_kw, self.off_kw) if kw is not None]
        return min(known_kw, default=math.inf) if self.unknown_kw is None else self.unknown_kw

    def open(self, site: DriverContext) -> Callable[[], float]:
        """The function raises `NoReading`."""
        source, raw = self.entity or self.topic or "", self._open_raw(site)

        def read() -> float:
            value, unit = raw()
            if self.is_contact:
                limit_kw = self.on_kw if as_flag(value, source, advice="Name a contact") else self.off_kw
                return math.inf if limit_kw is None else limit_kw
            if (limit_kw := in_our_unit("power", as_number(value, source), unit or self.unit, 0, source)) < 0:
                raise NoReading(f"{source} is below zero, where the size of a limit is needed")
            return limit_kw

        return read

    def _open_raw(self, site: DriverContext) -> Callable[[], tuple[object, str]]:
        if (entity := self.entity) is None:
            place = fields.Field(fields.Peer(Bus.of(site), self.topic or "", []), (self.topic or "", self.field))
            return lambda: (place.known().value, "")
        (entities := entities_of(site)).watch(entity, METER_SECONDS)

        def read() -> tuple[object, str]:
            state = entities.state(entity)[0]
            return state.state, str(state.attributes.get("unit_of_measurement") or "")

        return read


class Grid(Section):
    import_limit_kw: float | None = Field(None, gt=0)
    export_limit_kw: float | None = Field(None, ge=0)
    import_limit_from: LimitSignal | None = None
    export_limit_from: LimitSignal | None = None
    fuse_a: float | None = Field(None, ge=6, le=1000)
    phases: Literal[1, 2, 3] = 3
    volts: float = Field(230, ge=100, le=300)

    @property
    def limits_kw(self) -> tuple[float, float]:
        fuse_kw = math.inf if self.fuse_a is None else self.fuse_a * self.phases * self.volts / 1000
        return (
            -math.inf if self.export_limit_kw is None else -self.export_limit_kw,
            min(self.import_limit_kw or math.inf, fuse_kw),
        )


class Circuit(Section):
    devices: tuple[str, ...] = Field(min_length=1, max_length=64)
    draw_kw: float | None = Field(None, ge=0)
    feed_kw: float | None = Field(None, ge=0)
    draw_from: LimitSignal | None = None
    feed_from: LimitSignal | None = None

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if self.draw_kw is None and self.feed_kw is None and not (self.draw_from or self.feed_from):
            raise ValueError("give draw_kw, feed_kw, draw_from or feed_from")
        if len(set(self.devices)) < len(self.devices):
            raise ValueError("devices names one of them twice")
        return self

    @property
    def limits_kw(self) -> tuple[float, float]:
        return -math.inf if self.feed_kw is None else -self.feed_kw, math.inf if self.draw_kw is None else self.draw_kw


@dataclass(frozen=True)
class Limit:
    """On the sum of some devices' powers, or with none on the main meter's."""

    name: str
    devices: tuple[str, ...] | None
    fixed_kw: tuple[float, float]
    signals: tuple[LimitSignal | None, LimitSignal | None]
    """For feeding and for drawing."""

    @property
    def channels(self) -> tuple[str, str]:
        """Under which a driver gives what the signals say."""
        return f"{self.name}/feed", f"{self.name}/draw"

    @property
    def label(self) -> str:
        return "the grid's limit" if self.devices is None else f"the circuit {self.name}"

    def present_kw(self, signalled_kw: Mapping[str, float]) -> tuple[float, float]:
        feed_kw, draw_kw = (signalled_kw.get(channel, math.inf) for channel in self.channels)
        return max(self.fixed_kw[0], -feed_kw), min(self.fixed_kw[1], draw_kw)

    def covers(self, device: str) -> bool:
        return self.devices is None or device in self.devices
