"""The home's settings file. docs/settings.md describes each key."""

import math
import re
from typing import Annotated, Literal, Self, TypeVar
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, field_validator, model_validator

from edge_agent.devices import Device
from edge_agent.devices.heat_pump import HeatPump
from edge_agent.devices.kind import DeviceKind
from edge_agent.drivers import AnyDriverTable
from edge_agent.drivers.mqtt.bus import HomeBroker
from edge_agent.drivers.real.rules import fault_of
from edge_agent.drivers.real.table import Subject
from edge_agent.home.page_settings import PageSettings
from edge_agent.home.tariff import Tariff
from edge_agent.snapshot import GRID, LOAD, OUTDOOR
from energy_data.feeds.settings import WeatherSource
from energy_data.home_assistant import HomeAssistant
from hearth_runtime.addresses import FleetBrokerUrl
from hearth_runtime.settings import Section, ZoneName
from hearth_runtime.slots import SLOT_SECONDS
from protocol.messages.load_control import MOST_UNITS
from protocol.transport.topics import Name

Kind = TypeVar("Kind", bound=DeviceKind)
DriverTables = Annotated[
    tuple[AnyDriverTable, ...], BeforeValidator(lambda tables: [tables] if isinstance(tables, dict) else tables)
]


class Grid(Section):
    import_limit_kw: float | None = Field(None, gt=0)
    export_limit_kw: float | None = Field(None, ge=0)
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
    """For a home that has joined with an invitation, its credentials give the first three."""

    broker: FleetBrokerUrl = ""
    home: Name = ""
    fleet: Name = "default"
    follow_schedules: bool = True
    flexibility: Literal["ranges", "learned"] = "ranges"
    share_load: bool = True
    load_control: bool = False
    dynamic_prices: bool = False
    incentives: bool = False
    asking_price: float = Field(0.0, ge=0, le=1e6)


class HomeSettings(Section):
    timezone: ZoneName
    grid: Grid = Grid()
    tariff: Tariff = Tariff()
    weather: WeatherSource = WeatherSource()
    devices: dict[str, Device] = Field({}, max_length=64)
    home_assistant: HomeAssistant | None = None
    mqtt: HomeBroker | None = None
    drivers: dict[str, DriverTables] = Field({})
    timing: Timing = Timing()
    aggregator: Membership | None = None
    page: PageSettings = PageSettings()

    @field_validator("devices")
    @classmethod
    def _usable_names(cls, devices: dict[str, Device]) -> dict[str, Device]:
        for name in devices:
            if name in (GRID, LOAD, OUTDOOR):
                raise ValueError(f"the name {name!r} is reserved. Give the device another")
            if not re.fullmatch(r"[\w -]{1,64}", name):
                raise ValueError(f"the name {name!r} must be 1 to 64 letters, digits, spaces, '-' or '_'")
        return devices

    @model_validator(mode="after")
    def _usable_drivers(self) -> Self:
        steerers: dict[str, str] = {}
        for name, tables in self.drivers.items():
            if name not in (names := (GRID, OUTDOOR, *self.devices)):
                raise ValueError(f"drivers.{name}: there is no such device. Use one of {', '.join(names)}")
            for table in tables:
                if table.needs_table and getattr(self, table.needs_table) is None:
                    raise ValueError(f"drivers.{name}: {table.type} needs the table [{table.needs_table}]")
            if fault := fault_of(Subject(name, self.devices.get(name)), tables, self.grid.phases):
                raise ValueError(f"drivers.{name}: {fault}")
            for source in (table.source("steering") for table in tables if table.steering):
                if steerers.setdefault(source, name) != name:
                    raise ValueError(f"drivers.{name}: {source} already steers {steerers[source]}")
        return self

    @model_validator(mode="after")
    def _able_to_join(self) -> Self:
        if self.aggregator is not None and self.aggregator.load_control:
            if not 1 <= len(self.load_control_units) <= MOST_UNITS:
                raise ValueError(
                    f"aggregator.load_control needs 1 to {MOST_UNITS} heat pumps with modulating = false and setpoint_c"
                )
            for name in self.load_control_units:
                if any(t.steering == "relay" and t.wired_to == "request" for t in self.drivers.get(name, ())):
                    raise ValueError(f"aggregator.load_control cannot stop {name}, whose relay only asks it to run")
            if self.timing.cycle_seconds > 60:
                raise ValueError("aggregator.load_control works by the minute. Set timing.cycle_seconds to 60 or less")
        return self

    @property
    def load_control_units(self) -> dict[str, HeatPump]:
        if self.aggregator is None or not self.aggregator.load_control:
            return {}
        return {name: pump for name, pump in self.of_kind(HeatPump).items() if pump.setpoint_c is not None}

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def of_kind(self, kind: type[Kind]) -> dict[str, Kind]:
        return {name: device for name, device in self.devices.items() if isinstance(device, kind)}
