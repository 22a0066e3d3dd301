"""The part of the home's settings that drivers need: its devices, its grid connection, and how each is reached."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import Annotated, Literal, Self, TypeVar
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, field_validator, model_validator

from edge_agent.devices import Device
from edge_agent.devices.kind import DeviceKind, Moment
from edge_agent.drivers import AnyDriverTable
from edge_agent.drivers.mqtt.bus import HomeBroker
from edge_agent.drivers.readings import PHASE_ROLES
from edge_agent.drivers.table import DriverTable, Subject
from edge_agent.snapshot import GRID, LOAD, OUTDOOR
from edge_agent.timetable import offset_seconds
from energy_data.home_assistant import HomeAssistant
from hearth_runtime.settings import Section, ZoneName
from hearth_runtime.slots import SLOT_SECONDS

Capability = TypeVar("Capability")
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


class Installation(Section):
    timezone: ZoneName
    grid: Grid = Grid()
    devices: dict[str, Device] = Field({}, max_length=64)
    home_assistant: HomeAssistant | None = None
    mqtt: HomeBroker | None = None
    drivers: dict[str, DriverTables] = Field({})
    timing: Timing = Timing()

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

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def moment_at(self, time: datetime) -> Moment:
        epoch = time.timestamp()
        return Moment(epoch, epoch + offset_seconds(epoch, self.zone), self.timing.cycle_seconds)

    def with_drivers(self, tables: Mapping[str, DriverTable]) -> Self:
        """Reached by these in place of those in the settings, as a simulated home is."""
        return self.model_copy(update={"drivers": {name: (table,) for name, table in tables.items()}})

    def having(self, capability: Callable[[DeviceKind], Capability | None]) -> dict[str, Capability]:
        """By the name of each device that has it, as in `home.having(lambda device: device.storage)`."""
        return {name: found for name, device in self.devices.items() if (found := capability(device)) is not None}


def fault_of(subject: Subject, tables: Sequence[DriverTable], phase_count: int) -> str:
    """The first rule that a device's driver tables break, or nothing. All must hold before anything is switched."""
    roles = {role for table in tables for role in table.roles(subject)}
    if (needed := "power" if subject.has_power else "temperature") not in roles:
        return f"it needs a reading of its {needed}"
    if 0 < len(roles & set(PHASE_ROLES)) < phase_count:
        return f"currents needs a sensor for each of the {phase_count} phases. Or set grid.phases"
    if len(steerers := [table for table in tables if table.steering]) > 1:
        return "only one of its tables can steer"
    if steerers and (device := subject.device) and (missing := set(device.steered_by_readings) - roles):
        return f"to be steered, it needs a reading of {' and '.join(missing)}"
    faults = (_steering_fault(subject, table, phase_count) or table.steering_fault(subject) for table in tables)
    return next(filter(None, faults), "")


def _steering_fault(subject: Subject, table: DriverTable, phase_count: int) -> str:
    if (way := table.way) is None:
        return ""
    if (device := subject.device) is None:
        return "only a device can be steered"
    if way.name not in (steerings := device.steerings()):
        return f"this kind of device is steered by {' or '.join(steerings)}"
    switches_supply = table.wired_to == "mains" and (way.is_contact or table.has_enable_switch)
    if switches_supply and not device.survives_power_cuts:
        return (
            "a compressor or an engine is never switched at its mains. If the contact is on a control input, "
            'say which with wired_to = "enable", "block" or "request"'
        )
    if table.wired_to in ("block", "request") and not way.is_contact:
        return f'wired_to = "{table.wired_to}" is for steering by relay'
    if lacking := steerings[way.name]:
        return f"steering by {way.name} needs {lacking} under [devices.{subject.name}]"
    if device.charging and phase_count > 1 and not table.phases:
        return "say which phases the car charges on, like phases = [1, 2, 3] or phases = [1]"
    return ""
