"""What every kind of device provides: its part of the plan, its limits, and how it follows a plan."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self
from zoneinfo import ZoneInfo

import numpy as np

from edge_agent.devices.capabilities import (
    Charging,
    ComfortSetting,
    HeatBuffer,
    HotWater,
    OwnModel,
    RoomControl,
    Storage,
)
from edge_agent.devices.override import Overridable
from edge_agent.devices.situations import Starter
from edge_agent.planning.horizon import Horizon
from edge_agent.planning.plan import DevicePlan, Plan
from edge_agent.planning.problem import PlanReader, Problem
from edge_agent.planning.reasons import PlannedSlot
from edge_agent.snapshot import DeviceState, Measurement, Memory
from hearth_runtime.slots import Floats
from hearth_runtime.timetable import Window

RUNNING_KW = 0.05
STARTED_KW = 0.15
"""Less than this may be only an appliance's display or its pump."""
REST_SECONDS = 180
YIELD_SECONDS = 4 * 3600


@dataclass(frozen=True, slots=True)
class Moment:
    epoch: float
    local: float
    """Seconds since 1970 by the local clock."""
    cycle_seconds: int


@dataclass(frozen=True, slots=True)
class PowerRange:
    """What a device can safely do until the next cycle."""

    low_kw: float
    high_kw: float
    min_running_kw: float = 0.0
    """The device is either off, or at least this far from zero."""
    needed_kw: tuple[float, float] | None = None
    """The part of the range that keeps the resident's limits. Only the grid limit overrides it."""

    def nearest(self, kw: float, downward: bool = True, overriding: bool = False) -> float:
        low, high = self.low_kw, self.high_kw
        if self.needed_kw is not None and not overriding:
            low, high = (min(max(edge, self.low_kw), self.high_kw) for edge in self.needed_kw)
        kw = min(max(kw, low), high)
        if 0 < abs(kw) < self.min_running_kw:
            under, over = (0.0, self.min_running_kw) if kw > 0 else (-self.min_running_kw, 0.0)
            return under if (downward and under >= low) or over > high else over
        return kw

    def within(self, low_kw: float, high_kw: float) -> "PowerRange":
        """For bounds on either side of zero."""
        return replace(self, low_kw=max(self.low_kw, low_kw), high_kw=min(self.high_kw, high_kw))


@dataclass(frozen=True, slots=True)
class Wish:
    power_kw: float
    follows_meter_kw: tuple[float, float] | None = None
    """How far it pays to leave `power_kw` in order to bring the meter to zero."""
    yields_kw: tuple[float, float] | None = None
    """How far it may leave `power_kw` to keep a schedule, or to avoid a new monthly peak."""
    mean_kw: float | None = None
    """Over the rest of the slot, for a device that runs in a part of it."""
    can_wait: bool = False
    """Whether a start may come a few minutes late."""


class DeviceKind(Overridable):
    gives_way: ClassVar[int]
    """When the grid power must change, lower numbers are moved first."""
    level_unit: ClassVar[str] = ""
    """Of its plan's `level`."""
    produces: ClassVar[bool] = False
    runs_unbroken: ClassVar[bool] = False
    """The device has a start of its own, and once started is never interrupted."""
    runs_by_the_clock: ClassVar[bool] = False
    """The device has no level. It needs only its hours."""
    steered_by_readings: ClassVar[tuple[str, ...]] = ()
    """What its driver must read, beside power, for it to be steered."""
    frozen_after_seconds: ClassVar[float | None] = None
    """A temperature that stays the same for this long is a dead sensor's last word."""

    @property
    @abstractmethod
    def running_kw(self) -> tuple[float, float]:
        """The least and the most power at which it runs, without sign."""

    @property
    def used_readings(self) -> tuple[str, ...]:
        """Any other, beside power, would have no effect."""
        return self.steered_by_readings

    @property
    def has_compressor(self) -> bool:
        return False

    @property
    def survives_power_cuts(self) -> bool:
        return not self.has_compressor

    @property
    def storage(self) -> Storage | None:
        return None

    @property
    def charging(self) -> Charging | None:
        return None

    @property
    def room(self) -> RoomControl | None:
        return None

    @property
    def heat_buffer(self) -> HeatBuffer | None:
        return None

    @property
    def hot_water(self) -> HotWater | None:
        return None

    @property
    def shares_unit_with(self) -> str | None:
        """The name of the device whose compressor serves this one too."""
        return None

    def in_mode(self, cools: bool | None) -> Self:
        """As it works by its present mode, where that is read."""
        return self

    @property
    def own_model(self) -> OwnModel | None:
        return None

    @property
    def solar_peak_kw(self) -> float | None:
        """The rating of a kind that produces as the sun allows. Its output is forecast, and a command is a cap."""
        return None

    @property
    def does_a_job(self) -> bool:
        """Alone it would do the same work, only sooner."""
        return self.charging is not None or self.runs_unbroken or self.runs_by_the_clock

    @property
    def is_steerable(self) -> bool:
        return "" in self.steerings().values()

    @abstractmethod
    def steerings(self) -> dict[str, str]:
        """The ways in which this kind can be steered, each with what these settings lack for it, if anything."""

    @abstractmethod
    def described(self, start: float, zone: ZoneInfo) -> DeviceState:
        """Its state at `start` by the settings file, for a plan with no driver."""

    @abstractmethod
    def formulate(self, name: str, state: DeviceState, problem: Problem) -> PlanReader:
        """Add its variables and rows, and return the function that reads its plan from a solution."""

    @abstractmethod
    def normal_kw(self, name: str, state: DeviceState, horizon: Horizon, others_kw: Floats) -> Floats:
        """What it would draw in its normal mode, beside the rest of the home."""

    def formulate_alone(self, name: str, state: DeviceState, problem: Problem) -> PlanReader:
        """In place of `formulate`, while it is left alone."""
        power_kw = self.normal_kw(name, state, problem.horizon, problem.horizon.unmanaged_kw)
        problem.add_fixed(power_kw)
        return lambda _: DevicePlan(power_kw)

    @abstractmethod
    def safe_range(self, state: DeviceState, moment: Moment) -> PowerRange | None:
        """None if it is not to be commanded, or a reading that its limits depend on is missing."""

    def safe_seconds(self, state: DeviceState, power_kw: float, moment: Moment) -> float:
        """How long a power within `safe_range` may go on unwatched. It is never less than a cycle."""
        return math.inf

    @abstractmethod
    def wish(self, name: str, plan: Plan, state: DeviceState, moment: Moment) -> Wish | None:
        """What to do now, within the plan's first slot."""

    def with_surplus(self, wish: Wish, spare_kw: float, state: DeviceState, moment: Moment) -> Wish:
        """`spare_kw` is what the home would export if this device drew nothing and no battery discharged."""
        return wish

    @abstractmethod
    def reason(self, name: str, occasion: PlannedSlot) -> str:
        """Empty when it rests for no reason worth giving."""

    def running_cost(self, power_kw: Floats, hours: Floats) -> float:
        """Fuel or wear."""
        return 0.0

    def worth_kept(self, power_kw: Floats, hours: Floats, price: float) -> float:
        """The worth of what this power leaves in store, or gets done."""
        return price * float(power_kw @ hours)

    def thermostat_c(self, power_kw: float, state: DeviceState, moment: Moment) -> float | None:
        """For a kind with a thermostat: the setting that asks for this power with no plan, within the band."""
        return None

    def is_in_use(self, state: DeviceState, moment: Moment) -> bool:
        """False while it has no work to time. A real one is then left in its normal mode, ready for the resident."""
        return True

    def can_hurry(self, state: DeviceState, asked_at: float) -> bool:
        """Whether any is left of the work that the resident then asked to have done at once."""
        return False

    def work_windows(self, start: float, end: float, zone: ZoneInfo) -> list[Window]:
        """For a kind that `runs_by_the_clock`: those that overlap this time."""
        return []

    def yields_until(self, moment: Moment, zone: ZoneInfo) -> float:
        """For how long a change by hand stands."""
        return moment.epoch + YIELD_SECONDS

    def remember(self, memory: Memory, measured: Measurement, epoch: float, zone: ZoneInfo) -> Memory:
        return memory

    def starter_situation(self, planned: DevicePlan, state: DeviceState, horizon: Horizon) -> Starter | None:
        """None for a kind with no starter bundle, or a device with no plan."""
        return None

    def comfort_settings(self) -> list[ComfortSetting]:
        return []

    def with_comfort(self, values: Mapping[str, Any]) -> Self:
        """With these values of its `comfort_settings`, each within its range. Raises `Unsafe` if they conflict."""
        return self.model_validate({key: getattr(self, key) for key in self.model_fields_set} | dict(values))


def at_once_kw(kwh: float, most_kw: Floats, hours: Floats) -> Floats:
    """The power of a device that takes `kwh` as early as it can."""
    return np.asarray(np.diff(np.minimum(np.append(0, np.cumsum(most_kw * hours)), kwh)) / hours)


def thermostat_wish(planned: DevicePlan, state: DeviceState, running_kw: tuple[float, float]) -> Wish:
    """A setpoint is no power, so this is what the unit draws now or will as soon as it starts."""
    assert planned.setpoints is not None
    (least_kw, most_kw), level_c = running_kw, state.measured.temperature_c or 0.0
    is_due = (
        planned.setpoints.sign * (planned.setpoints.setpoint_c[0] - level_c) > 0 and planned.power_kw[0] > RUNNING_KW
    )
    power_kw = max(state.measured.power_kw or 0.0, max(float(planned.power_kw[0]), least_kw) if is_due else 0.0)
    return Wish(power_kw, yields_kw=(min(planned.least_kw, power_kw), most_kw))


def note_switching(memory: Memory, measured: Measurement, epoch: float) -> Memory:
    """A unit that is seen for the first time may have switched just now."""
    running = abs(measured.power_kw or 0) > RUNNING_KW
    if measured.power_kw is None or (running == memory.running and memory.switched_at is not None):
        return memory
    return replace(memory, running=running, switched_at=epoch)


def is_resting(memory: Memory, epoch: float) -> bool:
    """Whatever the settings, a relay that has opened stays open for a while, or it would chatter at the grid limit."""
    return not memory.running and memory.switched_at is not None and 0 <= epoch - memory.switched_at < REST_SECONDS


def note_readiness(memory: Memory, measured: Measurement, epoch: float, is_over: bool) -> Memory:
    """If the last stay or load `is_over` and its end may have gone unseen, this is a new one."""
    if measured.ready is None:
        return memory if memory.has_gap else replace(memory, has_gap=True, gap_since=epoch)
    if measured.ready and (not memory.ready or (memory.has_gap and is_over)):
        return replace(
            memory,
            ready=True,
            ready_at=epoch,
            started_at=None,
            used_kwh=0.0,
            register_kwh=None,
            came_with_soc=None,
            departure_from=None,
            departure_at=None,
            has_its_charge=False,
            seems_full=False,
            has_gap=False,
        )
    if memory.has_gap or measured.ready != memory.ready:
        return replace(memory, ready=measured.ready, has_gap=False)
    return memory
