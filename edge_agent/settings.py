"""The home's settings file. docs/settings.md describes each key."""

import math
import re
from typing import Self, TypeVar
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from edge_agent.devices import Device
from edge_agent.devices.kind import DeviceKind
from edge_agent.snapshot import GRID, LOAD, OUTDOOR
from edge_agent.tariff import Tariff
from protocol.broker_url import BrokerUrl
from protocol.feeds.settings import WeatherSource
from protocol.home_assistant import HomeAssistant
from protocol.settings import Section, ZoneName
from protocol.slots import SLOT_SECONDS
from protocol.topics import Name

Kind = TypeVar("Kind", bound=DeviceKind)


class Grid(Section):
    import_limit_kw: float | None = Field(None, gt=0)
    export_limit_kw: float | None = Field(None, ge=0)

    @property
    def limits_kw(self) -> tuple[float, float]:
        return (
            -math.inf if self.export_limit_kw is None else -self.export_limit_kw,
            math.inf if self.import_limit_kw is None else self.import_limit_kw,
        )


class Timing(Section):
    cycle_seconds: int = Field(10, ge=1, le=300)
    report_seconds: int = Field(60, ge=1, le=SLOT_SECONDS)
    start_spread_seconds: int = Field(120, ge=0, le=300)

    @model_validator(mode="after")
    def _fit_into_slots(self) -> Self:
        for key in "cycle_seconds", "report_seconds":
            if SLOT_SECONDS % getattr(self, key):
                raise ValueError(f"{key} must divide {SLOT_SECONDS}, as 10, 60 and 300 do")
        return self


class Membership(Section):
    broker: BrokerUrl
    home: Name
    fleet: Name = "default"
    follow_schedules: bool = True
    share_load: bool = True


class HomeSettings(Section):
    timezone: ZoneName
    grid: Grid = Grid()
    tariff: Tariff = Tariff()
    weather: WeatherSource = WeatherSource()
    devices: dict[str, Device] = Field({}, max_length=64)
    home_assistant: HomeAssistant | None = None
    timing: Timing = Timing()
    aggregator: Membership | None = None

    @field_validator("devices")
    @classmethod
    def _usable_names(cls, devices: dict[str, Device]) -> dict[str, Device]:
        for name in devices:
            if name in (GRID, LOAD, OUTDOOR):
                raise ValueError(f"the name {name!r} is reserved. Give the device another")
            if not re.fullmatch(r"[\w -]{1,64}", name):
                raise ValueError(f"the name {name!r} must be 1 to 64 letters, digits, spaces, '-' or '_'")
        return devices

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def of_kind(self, kind: type[Kind]) -> dict[str, Kind]:
        return {name: device for name, device in self.devices.items() if isinstance(device, kind)}
