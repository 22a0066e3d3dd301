"""What one cycle reads from the home, and what it writes back."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Literal, Protocol

import numpy as np

from hearth_runtime.slots import Floats
from protocol.messages import MAX_POWER_KW

GRID, LOAD, OUTDOOR = "grid", "load", "outdoor"
"""Channels that are no device's name: the main meter, what is left of it after the devices, and the air outside."""

DEADBAND_KW = 0.15


@dataclass(frozen=True, slots=True)
class SetpointRange:
    """A thermostat's setting, the one that the resident left it at, and those that it takes."""

    present_c: float
    normal_c: float
    step_k: float
    low_c: float = -math.inf
    high_c: float = math.inf
    held_seconds: float = 0.0
    """For which the present setting must still stand."""
    lowers_briefly: bool = False
    """A lower setting is held by blocking the unit, so it serves only to wait for a better price."""

    def signed(self, sign: int) -> "SetpointRange":
        low_c, high_c = sorted([sign * self.low_c, sign * self.high_c])
        return replace(self, present_c=sign * self.present_c, normal_c=sign * self.normal_c, low_c=low_c, high_c=high_c)

    def fitted_c(self, steps: Floats | float) -> Floats:
        """So many steps from the normal setting, or as near as the thermostat goes."""
        setpoints_c = np.clip(self.normal_c + self.step_k * np.asarray(steps), self.low_c, self.high_c)
        return np.where(np.abs(setpoints_c - self.present_c) < self.step_k / 10, self.present_c, setpoints_c)


Forcing = Literal["none", "full", "any"]
"""At which powers an inverter can be made to charge, or to discharge."""


@dataclass(frozen=True, slots=True)
class BatteryModes:
    """What an inverter can do beside its normal mode."""

    holds: bool = True
    charge: Forcing = "any"
    discharge: Forcing = "any"


@dataclass(frozen=True, slots=True)
class Access:
    """How a driver can steer a device just now. With no driver, as in a plan from a file, it does as it is told."""

    steering: str | None = None
    """The way's name. What follows from it is in the fields below."""
    left_alone: bool = False
    """The device takes no commands: it is only measured, is switched off, or does not obey."""
    changed_by_hand: bool = False
    """Since the last reading."""
    answer_seconds: float = 0.0
    hold_seconds: float = 0.0
    """A setting stands at least this long."""
    is_exact: bool = True
    """Its power follows the command, where a thermostat or a compressor's own controller has a say."""
    most_kw: float = math.inf
    """Of a charger that its owner has set below its rating."""
    takes_setpoint: bool = False
    """A thermostat is given a temperature, and chooses its power and its run times by itself."""
    takes_meter_range: bool = False
    """A command may carry `follows_meter_kw`."""
    setpoints: SetpointRange | None = None
    writes_left: float = math.inf
    """Of its budget for 24 hours."""
    modes: BatteryModes | None = None
    """Of a battery that is steered by them."""
    is_capped: bool = False
    """The fast loop holds it below its command."""

    @property
    def has_budget(self) -> bool:
        return self.writes_left < math.inf


@dataclass(frozen=True, slots=True)
class Measurement:
    """Consumption is positive, and whatever is not known is None."""

    power_kw: float | None = None
    energy_kwh: float | None = None
    """A cumulative register of net consumption."""
    soc: float | None = None
    temperature_c: float | None = None
    ready: bool | None = None
    """A car is plugged in, or an appliance is loaded and has not finished."""
    access: Access = Access()
    cools: bool | None = None
    """The present mode of a unit that both heats and cools."""

    def plausible(self) -> "Measurement":
        return Measurement(
            _within(self.power_kw, -MAX_POWER_KW, MAX_POWER_KW),
            _within(self.energy_kwh, -1e12, 1e12),
            _within(self.soc, 0, 1),
            _within(self.temperature_c, -70, 120),
            self.ready,
            self.access,
            self.cools,
        )


def _within(value: float | None, low: float, high: float) -> float | None:
    return value if value is not None and low <= value <= high and math.isfinite(value) else None


@dataclass(frozen=True, slots=True)
class Memory:
    """What no single reading of a device shows. Times are epoch seconds."""

    running: bool = False
    switched_at: float | None = None
    ready: bool = False
    ready_at: float | None = None
    started_at: float | None = None
    """When it first ran since it became ready."""
    used_kwh: float = 0.0
    """Since it became ready."""
    register_kwh: float | None = None
    register_at: float | None = None
    soc_reading: float | None = None
    came_with_soc: float | None = None
    """A car's last reading, less what it had been given by then."""
    departure_from: float | None = None
    """A car leaves at its first departure after this time, or with none after it became ready."""
    departure_at: float | None = None
    has_its_charge: bool = False
    seems_full: bool = False
    """A car with no charge level has stopped by itself, short of its amount."""
    run_seconds: float = 0.0
    starts: int = 0
    """Both since it became ready."""
    hot_since: float | None = None
    disinfected_at: float | None = None
    held_back: bool = False
    """The device would produce more if its command let it."""
    commanded_kw: float = 0.0
    has_gap: bool = False
    """The device has gone unwatched since the rest was noted."""
    gap_since: float | None = None
    yields_until: float | None = None
    """After a change by hand, it is left alone until then."""

    @property
    def commanded_on(self) -> bool:
        return self.commanded_kw > 0


@dataclass(frozen=True, slots=True)
class DeviceState:
    measured: Measurement
    memory: Memory = Memory()
    is_hurried: bool = False
    """The resident wants its work done now, whatever that costs."""

    @property
    def is_left_alone(self) -> bool:
        return self.measured.access.left_alone or self.memory.yields_until is not None


@dataclass(frozen=True)
class Snapshot:
    time: datetime
    meter: Measurement
    devices: Mapping[str, DeviceState]
    outdoor: Measurement = field(default_factory=Measurement)
    signalled_kw: Mapping[str, float] = field(default_factory=dict)
    """The limits that follow an entity or a topic and are in force, by channel."""

    @property
    def load_kw(self) -> float | None:
        """A device with no reading counts as part of it."""
        return base_load_kw(self.meter.power_kw, [device.measured.power_kw or 0.0 for device in self.devices.values()])


@dataclass(frozen=True)
class IntervalRecord:
    """Mean power by channel between two epoch seconds of one slot. It always has `GRID`."""

    start: int
    end: int
    power_kw: Mapping[str, float]
    levels: Mapping[str, float] = field(default_factory=dict)
    """Temperatures and states of charge at `start`, by `level_channel`."""


def level_channel(name: str) -> str:
    return f"{name}/level"


def base_load_kw(grid_kw: float | None, device_kw: list[float | None]) -> float | None:
    known = [power for power in device_kw if power is not None]
    if grid_kw is None or len(known) < len(device_kw):
        return None
    return min(max(grid_kw - sum(known), 0.0), MAX_POWER_KW)


@dataclass(frozen=True)
class Command:
    """Hold `power_kw` until `expires`, then go back to the device's own normal mode. For PV it is a cap."""

    power_kw: float
    expires: datetime
    setpoint_c: float | None = None
    """What a thermostat is set to instead."""
    follows_meter_kw: tuple[float, float] | None = None
    """A battery that can hold the meter at zero by itself does that instead, within this range."""
    tolerated_kw: tuple[float, float] | None = None
    """A setting in this range need not be written anew. With none, any within `DEADBAND_KW`."""
    is_exempt: bool = False
    """From the budget of writes, since a limit or a fleet's signal asks for it."""
    is_capped: bool = False
    """The fast loop has lowered it for the main fuse."""

    def tolerates(self, kw: float) -> bool:
        low_kw, high_kw = self.tolerated_kw or (-math.inf, math.inf)
        return abs(kw - self.power_kw) < DEADBAND_KW and low_kw <= kw <= high_kw


class Driver(Protocol):
    def read(self, now: datetime) -> Mapping[str, Measurement]:
        """Measurements by device name, with the main meter under `GRID` and any outdoor sensor under `OUTDOOR`.

        A limit that follows a signal is the power under that limit's channel.
        """

    def write(self, device: str, command: Command | None, now: datetime) -> None:
        """None returns the device to its normal mode."""
