"""What gateways have said of their units, and the arrays that the methods make of it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np

from aggregator.fleet.held_offer import HeldOffer
from aggregator.fleet.homes import Home
from aggregator.programs.load_control.live.requests import SLOT_MINUTES
from aggregator.programs.load_control.physics import Physics
from aggregator.programs.load_control.units import Conditions, Units, UnitState
from hearth_runtime.slots import Floats, slot_of
from home_physics.building import Building
from protocol.messages.load_control import ThermalModel, ThermalState, UnitModel, UnitReport
from protocol.transport.codec import Cause, Refusal

NAME = "load_control"
SWITCHING_CLOCK_TOLERANCE = timedelta(seconds=90)
SILENT_AFTER = timedelta(seconds=150)
MARGIN_K = 0.15
"""Plans keep this far inside the band, since no model is exact."""
_BUILDING_KEYS = "air_kwh_per_k", "wall_kwh_per_k", "air_outdoor_k_per_kw", "air_wall_k_per_kw", "wall_outdoor_k_per_kw"

Key = tuple[str, str]
"""A home's name, and its unit's."""


@dataclass
class HomeUnits:
    model: ThermalModel | None = None
    state: ThermalState | None = None
    reports: dict[str, tuple[datetime, UnitReport]] = field(default_factory=dict)
    """Each unit's last report, and when it came."""


_NO_UNITS = HomeUnits()


def units_of(home: Home) -> HomeUnits:
    units: HomeUnits = home.reports.get(NAME, _NO_UNITS)
    return units


def take_report(home: Home, message: ThermalModel | ThermalState, now: datetime) -> None:
    units = home.reports.setdefault(NAME, HomeUnits())
    _check_newer(message, units.model if isinstance(message, ThermalModel) else units.state, now)
    if isinstance(message, ThermalModel):
        units.model = message
    else:
        described = units.model.units if units.model else {}
        kept = {name: known for name, known in units.reports.items() if name in described}
        units.state, units.reports = message, kept | {name: (now, report) for name, report in message.units.items()}


def _check_newer(message: ThermalModel | ThermalState, held: ThermalModel | ThermalState | None, now: datetime) -> None:
    if abs(message.sent - now) > SWITCHING_CLOCK_TOLERANCE:
        cause: Cause = "early" if message.sent > now else "late"
        raise Refusal(cause, f"the {message.type} is dated {message.sent.isoformat()}. Is the clock right?")
    if held is not None and message.sent < held.sent <= now + SWITCHING_CLOCK_TOLERANCE:
        raise Refusal("late", f"the {message.type} of {message.sent.isoformat()} was replaced by a newer one")


@dataclass(frozen=True)
class Member:
    key: Key
    model: UnitModel
    model_slot: int
    report: UnitReport
    reported: datetime
    is_heard: bool
    offer: HeldOffer | None
    """For the home's prices and plan."""

    @property
    def is_steerable(self) -> bool:
        return self.is_heard and not self.report.declined


def members_of(homes: Iterable[Home], now: datetime) -> list[Member]:
    """Every unit that has been described, with its last report."""
    return [
        Member(
            (home.name, name), model, slot_of(described.start), report, reported,
            home.connected and now - reported < SILENT_AFTER, home.offer,
        )
        for home in homes
        if (described := units_of(home).model) is not None
        for name, model in sorted(described.units.items())
        if name in units_of(home).reports
        for reported, report in [units_of(home).reports[name]]
    ]  # fmt: skip


def physics_of(members: Sequence[Member], minutes: range) -> Physics:
    """A band that changes counts at its tightest."""
    slots, row_minutes = np.unique(np.array(minutes) // SLOT_MINUTES, return_counts=True)
    first_slot, count = int(slots[0]), len(slots)

    def each(key: str) -> Floats:
        return np.array([getattr(member.model, key) for member in members], float)

    def by_slot(key: str) -> Floats:
        rows = [_stretch(getattr(member.model, key), first_slot - member.model_slot, count) for member in members]
        return np.ascontiguousarray(np.array(rows).T)

    low, high, deadband_k = by_slot("min_c").max(axis=0), by_slot("max_c").min(axis=0), each("deadband_k")
    margin_k = np.clip((high - low) / 4, 0, MARGIN_K)
    unexplained_kw = np.array([member.report.unexplained_kw for member in members])
    units = Units(
        np.array([1.0 if member.model.mode == "heat" else -1.0 for member in members]),
        each("rated_kw"),
        by_slot("cop").mean(axis=0),
        Building(**{key: each(key) for key in _BUILDING_KEYS}, gains_kw=unexplained_kw),
        each("setpoint_c"),
        deadband_k,
        low + margin_k,
        high - margin_k,
        each("min_on_minutes"),
        each("min_off_minutes"),
        deadband_k * each("through_thermostat"),
    )
    return Physics(units, Conditions(row_minutes, by_slot("outdoor_c"), by_slot("gains_kw")))


def _stretch(values: tuple[float, ...], first: int, count: int) -> tuple[float, ...]:
    """Before and after a series, its nearest value holds."""
    known = values[:1] * min(-first, count) + values[max(first, 0) : max(first + count, 0)]
    return known + values[-1:] * (count - len(known))


def state_of(members: Sequence[Member]) -> UnitState:
    reports = [member.report for member in members]
    return UnitState(
        *(np.array([getattr(one, key) for one in reports]) for key in ("air_c", "wall_c", "on", "held_minutes"))
    )
