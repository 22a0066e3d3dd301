"""An event, the schedule that answers it, and the standards that a schedule is held to."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from aggregator.programs.load_control.physics import Physics, Rooms, thermostat_kw
from aggregator.programs.load_control.units import Conditions, Flags, Units, UnitState
from hearth_runtime.slots import Floats

DEFAULT_REBOUND = 1.2
ERROR_SHARE, BIAS_SHARE = 0.005, 0.01
STARTS_PER_HOUR = 3.0
LEFT_K = 0.5


@dataclass(frozen=True)
class Event:
    """Each series has one value a minute. Minutes with no shed, after the first that has one, are the recovery."""

    physics: Physics
    state: UnitState
    baseline_kw: Floats
    shed_kw: Floats
    rebound: float = DEFAULT_REBOUND
    precondition_minutes: int = 0
    spared_k: Floats | float = 0.0
    """A home is treated as if it were this much nearer to its band's edge, and so is asked for less."""
    is_unsteerable: Flags | bool = False

    @classmethod
    def against_thermostats(cls, units: Units, state: UnitState, conditions: Conditions, shed_kw: Floats) -> Self:
        physics = Physics(units, conditions)
        baseline_kw = conditions.row_means(thermostat_kw(physics, state))[conditions.row_of_minute]
        return cls(physics, state, baseline_kw, shed_kw)

    def asking(self, shed_kw: Floats) -> Self:
        return replace(self, shed_kw=shed_kw)

    @cached_property
    def is_shedding(self) -> Flags:
        return ~np.isnan(self.shed_kw)

    @cached_property
    def is_recovering(self) -> Flags:
        return ~self.is_shedding & (np.cumsum(self.is_shedding) > 0)

    @cached_property
    def left_to_thermostat(self) -> Flags:
        """Homes that begin outside their band, or whose unit could not bring them back from its edge."""
        physics, rooms = self.physics, Rooms(self.physics, self.state)
        is_outside = (rooms.air < physics.floor) | (rooms.air > physics.ceiling)
        return is_outside | physics.is_too_weak(rooms.wall) | self.is_unsteerable

    @cached_property
    def allowed_error_kw(self) -> float:
        shed_kw = self.shed_kw[self.is_shedding]
        return max(ERROR_SHARE * float(shed_kw.mean()), float(self.physics.units.rated_kw.mean()) / 2)


@dataclass(frozen=True)
class Standards:
    error_kw: float
    shortfall_kw: float
    """The mean error with its sign. A small fleet's allowance for rounding must not hide one."""
    starts_per_hour: float
    rebound: float
    left_k: float
    """How far homes are from their setpoints at the end, on average."""

    def missed_by(self, measured: "Standards") -> set[str]:
        return {name for name, limit in vars(self).items() if getattr(measured, name) > limit}


@dataclass(frozen=True)
class Schedule:
    event: Event
    on: Flags
    """By minute and unit."""
    power_kw: Floats
    end: UnitState

    @property
    def delivered_kw(self) -> Floats:
        return self.event.baseline_kw - self.power_kw

    @cached_property
    def measured(self) -> Standards:
        event, units = self.event, self.event.physics.units
        missed_kw = (event.shed_kw - self.delivered_kw)[event.is_shedding]
        starts = np.count_nonzero(self.on[1:] > self.on[:-1]) / len(units) / (len(self.on) / 60)
        shares = self.power_kw / np.maximum(event.baseline_kw, 1e-9)
        left_k = np.abs(self.end.air_c - units.setpoint_c).mean() * event.is_recovering[-1]
        return Standards(
            float(np.abs(missed_kw).mean()), float(missed_kw.mean()), float(starts),
            float(shares[event.is_recovering].max(initial=0)), float(left_k),
        )  # fmt: skip

    def air_c(self) -> Floats:
        """At the end of each minute."""
        rooms, air = Rooms(self.event.physics, self.event.state), np.empty(self.on.shape)
        for minute, on in enumerate(self.on):
            rooms.advance(on)
            air[minute] = rooms.air
        return air * self.event.physics.units.sign


def standards_of(event: Event, unshed: Standards | None = None) -> Standards:
    """What the fleet misses even when nothing is shed, as `unshed` tells, is not held against a shed."""
    limits = Standards(
        event.allowed_error_kw,
        BIAS_SHARE * float(event.shed_kw[event.is_shedding].mean()) or np.inf,
        STARTS_PER_HOUR,
        event.rebound * (1 + 1e-9),
        LEFT_K,
    )
    if unshed is None:
        return limits
    waived = limits.missed_by(unshed) - {"error_kw", "shortfall_kw"}
    return replace(limits, **{name: 1.1 * getattr(unshed, name) for name in waived})
