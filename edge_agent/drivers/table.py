"""What every driver provides: a table of settings that opens into sensors and, perhaps, a way to steer."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Protocol, TypeVar

from pydantic import Field

from edge_agent.devices.kind import DeviceKind
from edge_agent.drivers.readings import Role, Sensor, by_role
from edge_agent.drivers.steering import WAYS
from edge_agent.drivers.steering.base import Controls, EnableSwitch, Knob, NumberKnob, Steering, Way, Wiring
from edge_agent.snapshot import GRID, BatteryModes
from hearth_runtime.settings import Section

SteadyClock = Callable[[], float]
"""Seconds that never jump."""
MOST_ON_ONE_PHASE_KW = 3.7
if TYPE_CHECKING:
    WayName = str
else:
    WayName = Literal[tuple(WAYS)]


class Connection(Protocol):
    def start(self) -> None: ...

    def stop(self) -> None: ...


Opened = TypeVar("Opened", bound=Connection)


@dataclass
class DriverContext:
    """What the drivers of one home share."""

    tables: Mapping[str, Any]
    """The settings that say where a connection leads, by `DriverTable.needs_table`."""
    volts: float
    phase_count: int
    clock: SteadyClock
    connections: dict[Hashable, Any] = field(default_factory=dict)
    devices_kw: Callable[[], float | None] = lambda: None
    """What all the devices were last measured to draw together. None while one has no reading."""
    reference_time: Callable[[], float | None] = lambda: None
    """What another machine's clock says now, in epoch seconds. A driver that can tell sets this."""

    def shared(self, key: Hashable, connect: Callable[[], Opened]) -> Opened:
        if key not in self.connections:
            self.connections[key] = connect()
        connection: Opened = self.connections[key]
        return connection


@dataclass(frozen=True)
class Subject:
    """What a table is for. The main meter and the outdoor sensor are no device."""

    name: str
    device: DeviceKind | None

    @property
    def is_grid(self) -> bool:
        return self.name == GRID

    @property
    def mode(self) -> str:
        """What a thermostat is used for: "heat" or "cool"."""
        return self.device.room.mode if self.device and self.device.room else "heat"

    @property
    def is_reversible(self) -> bool:
        return bool(self.device and self.device.room and self.device.room.reversible)

    @property
    def has_power(self) -> bool:
        return self.is_grid or self.device is not None


@dataclass(frozen=True)
class Port:
    sensors: Mapping[Role, Sensor]
    """Power is positive in the usual direction: import, production, charging, or a load's draw."""
    steering: Steering | None = None


class DriverTable(Section):
    needs_table: ClassVar[str | None] = None
    usual_answer_seconds: ClassVar[float] = 10

    type: str
    steering: WayName | None = None
    answer_seconds: float | None = Field(None, ge=1, le=1800)
    wired_to: Wiring = "mains"
    phases: tuple[Annotated[int, Field(ge=1, le=3)], ...] = Field((), max_length=3)
    writes_a_day: int | None = Field(None, ge=2, le=100_000)
    invert: bool = False
    stale_seconds: float | None = Field(None, ge=5, le=86400)
    own_c: float | None = Field(None, ge=5, le=80)
    boost_k: float | None = Field(None, ge=0.5, le=30)

    @abstractmethod
    def roles(self, subject: Subject) -> set[Role]:
        """The sensors that `open` gives."""

    @abstractmethod
    def steering_fault(self, subject: Subject) -> str:
        """Why it cannot steer in the way that it declares, or nothing."""

    @abstractmethod
    def source(self, role: Role | Literal["steering"]) -> str:
        """The name by which the resident knows it."""

    @abstractmethod
    def open(self, subject: Subject, site: DriverContext) -> Port:
        """No I/O happens until the site's connections are started."""

    @property
    def named_roles(self) -> set[Role]:
        """The readings for which the table names a sensor."""
        power, soc, temperature, ready = (getattr(self, key, None) for key in ("power", "soc", "temperature", "ready"))
        return set(by_role(power, soc, temperature, ready, getattr(self, "currents", ())))

    def idle_key(self, subject: Subject) -> str:
        """Says which key has no effect, if any."""
        for key, needed in (
            ("power_out", "power"),
            ("ready_states", "ready"),
            ("running_states", "running"),
            ("writes_a_day", "steering"),
        ):
            if getattr(self, key, None) and not getattr(self, needed):
                return f"{key} has no effect without {needed}"
        if self.wired_to != "mains" and not (self.way and (self.way.is_contact or self.has_enable_switch)):
            return "wired_to has no effect without a relay or an enable switch"
        if getattr(self, "running", None) and not (subject.device and subject.device.shares_unit_with):
            return "running has no effect without heated_by"
        if {self.own_c is not None, self.boost_k is not None} != {bool(self.way and self.way.has_two_contacts)}:
            return 'steering = "sg_ready" goes with both own_c and boost_k'
        return ""

    @property
    def way(self) -> Way | None:
        return WAYS[self.steering] if self.steering else None

    @property
    def can_only_ask(self) -> bool:
        """The contact can ask the device to run, and cannot stop it."""
        return self.way is not None and self.way.is_contact and self.wired_to == "request"

    @property
    def answers_within_seconds(self) -> float:
        return self.answer_seconds or (120 if self.way and self.way.takes_setpoint else self.usual_answer_seconds)

    @property
    def has_enable_switch(self) -> bool:
        return False

    @property
    def has_contacts(self) -> bool:
        """For SG-Ready."""
        return False

    @property
    def battery_modes(self) -> BatteryModes | None:
        return None

    @property
    def guesses_power(self) -> bool:
        return False

    def kw_per_amp(self, device: DeviceKind, site: DriverContext) -> float:
        """A large device that names no phases is taken to be on all of them."""
        usual = site.phase_count if device.running_kw[1] > MOST_ON_ONE_PHASE_KW else 1
        return site.volts / 1000 * (len(set(self.phases)) or usual)

    def _built_steering(
        self,
        device: DeviceKind,
        site: DriverContext,
        switch: Callable[[], Knob],
        number: Callable[[str], NumberKnob],
        enable: EnableSwitch | None,
        boost: Knob | None = None,
    ) -> Steering:
        """In whichever way the table names, for a driver that can reach any device."""
        kw_per_amp = self.kw_per_amp(device, site)
        controls = Controls(
            switch,
            number,
            enable,
            self.wired_to,
            self.invert,
            kw_per_amp,
            self.battery_modes,
            boost,
            self.own_c,
            self.boost_k or 0.0,
        )
        assert self.way is not None
        return self.way.build(controls, device)

    def _unless_one_of(self, *kinds: str) -> str:
        if self.steering is None or self.steering in kinds:
            return ""
        return f"{self.type} steers by {' or '.join(kinds)}" if kinds else f"{self.type} only measures"
