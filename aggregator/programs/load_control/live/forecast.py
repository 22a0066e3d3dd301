"""What the homes can deliver, worked out ahead. It reads no shared state, so it can run beside the service's loop."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from aggregator.compute.workers import IN_PROCESS
from aggregator.programs.export_room import ExportRoom
from aggregator.programs.load_control import methods, stack_method
from aggregator.programs.load_control.event import Event, standards_of
from aggregator.programs.load_control.hdde import method as hdde
from aggregator.programs.load_control.hdde.search import Search
from aggregator.programs.load_control.live.members import Member, physics_of, state_of
from aggregator.programs.load_control.live.requests import LEAST_KW, ShedRequest, Window
from aggregator.programs.load_control.physics import Physics, Rooms, holding_kw
from aggregator.programs.load_control.shards import ShardedFleet
from aggregator.programs.load_control.stack import Tactics
from aggregator.programs.load_control.units import Flags, UnitState
from hearth_runtime.slots import Floats

_RESERVE = 1.25
"""Homes share a shed evenly only if that would still hold one this many times as large. Some will drop out."""
_SMOOTH_UNITS, _OVERSHOOT_K, _BASELINE_DOUBT = 400, 0.2, 0.04
NO_HOMES = "no home that has joined load control can be steered"


@dataclass(frozen=True)
class Forecast:
    """A series has one value for each quarter-hour of the shed."""

    shed_kw: Floats
    baseline_kw: Floats
    units: int
    limited_by: Sequence[str] = ()
    tactics: Tactics = stack_method.DEEP[0]
    preferred: Flags | None = None

    @property
    def why_void(self) -> str:
        """Why nothing can be promised, if so."""
        cause = "; ".join(self.limited_by) or "the baseline"
        return "" if (self.shed_kw >= LEAST_KW).any() else f"the homes can shed nothing. The limit: {cause}"

    def within(self, room: ExportRoom) -> "Forecast":
        if (self.shed_kw <= room.kw).all():
            return self
        return replace(self, shed_kw=np.minimum(self.shed_kw, room.kw), limited_by=[*self.limited_by, room.limit])


def capacity(
    members: Sequence[Member], window: Window, minute: int, shape: Floats | None = None, cluster: Executor = IN_PROCESS
) -> Forecast:
    """The largest multiple of `shape`, which is level by default."""
    shape = np.ones(window.slot_of_shed_minute[-1] + 1) if shape is None else shape
    if not members:
        return Forecast(0 * shape, 0 * shape, 0, [NO_HOMES])
    event, copies = _typical(event_of(members, window, minute, shape))
    return _forecast(window, stack_method.capacity(event, cluster), copies)


def delivery(members: Sequence[Member], request: ShedRequest, minute: int, cluster: Executor = IN_PROCESS) -> Forecast:
    if not members:
        return Forecast(0 * request.slot_kw, 0 * request.slot_kw, 0, [NO_HOMES])
    event, copies = _typical(event_of(members, request, minute, request.slot_kw))
    answer = stack_method.schedule(event, cluster)
    if answer.tactics == stack_method.EVEN:
        larger = ShardedFleet(event, cluster).schedule(_RESERVE * event.shed_kw, answer.tactics)
        if standards_of(larger.event).missed_by(larger.measured) & {"error_kw", "shortfall_kw"}:
            answer = replace(answer, tactics=stack_method.DEEP[1])
    return _forecast(request, answer, copies)


def plan(members: Sequence[Member], request: ShedRequest, minute: int, cluster: Executor = IN_PROCESS) -> Forecast:
    """With HDDE, its schedule is what the homes follow, as far as the target lets them."""
    forecast = delivery(members, request, minute, cluster)
    if request.method is methods.Method.STACK or not forecast.shed_kw.any():
        return forecast
    event = event_of(members, request, minute, forecast.shed_kw)
    return replace(forecast, preferred=hdde.schedule(event, Search(generations=request.generations)).schedule.on)


def event_of(members: Sequence[Member], window: Window, minute: int, slot_kw: Floats) -> Event:
    state, steered = state_of(members), window.steered_minutes
    if before := range(minute, steered.start):
        rooms = Rooms(physics_of(members, before), state)
        for _ in before:
            rooms.advance(rooms.thermostats())
        state = rooms.state
    physics = physics_of(members, steered)
    baseline_kw = holding_kw(physics, state.wall_c).sum(axis=1)[physics.conditions.row_of_minute]
    rebound = aimed_rebound(window, baseline_kw, physics.units.rated_kw)
    return Event(physics, state, baseline_kw, window.by_minute(slot_kw), rebound, window.precondition_minutes)


def aimed_rebound(window: Window, baseline_kw: Floats, rated_kw: Floats) -> float:
    """Below the cap, since the baseline is only a model's, and the peak comes when it may be above its own mean."""
    recovery_kw = baseline_kw[window.lead_minutes + window.minutes :]
    if not recovery_kw.any():
        return window.rebound
    # Whole units stay half a unit under any cap, which must not keep a small fleet from recovering.
    least = min((1 + window.rebound + rated_kw.mean() / recovery_kw.mean()) / 2, window.rebound)
    return float(max(window.rebound / (recovery_kw.max() / recovery_kw.mean() + _BASELINE_DOUBT), least))


def at_phases(event: Event, phases: Floats) -> Event:
    """With each cycling thermostat at another point of its cycle, which begins at 0 with a start and ends at 1."""
    units, state = event.physics.units, event.state
    duty = (holding_kw(event.physics, state.wall_c)[0] / units.rated_kw).clip(1e-6, 1 - 1e-6)
    cycles, on = np.abs(state.air_c - units.setpoint_c) <= units.deadband_k / 2 + _OVERSHOOT_K, phases < duty
    risen = np.where(on, phases / duty, (1 - phases) / (1 - duty))
    air_c = np.where(cycles, units.setpoint_c + units.sign * units.deadband_k * (risen - 0.5), state.air_c)
    return replace(event, state=UnitState(air_c, state.wall_c, np.where(cycles, on, state.on), 0 * state.held_minutes))


def _typical(event: Event) -> tuple[Event, int]:
    """A small fleet in as many copies, spread evenly over their cycles.

    What a few units can hold turns on where their thermostats happen to be, which no model knows minutes ahead.
    """
    physics, count = event.physics, len(event.physics.units)
    if (copies := math.ceil(_SMOOTH_UNITS / count)) == 1:
        return event, 1
    rows = np.tile(np.arange(count), copies)
    copied = replace(
        event, physics=Physics(physics.units.only(rows), physics.conditions.only(rows)), state=event.state.only(rows),
        baseline_kw=copies * event.baseline_kw, shed_kw=copies * event.shed_kw,
    )  # fmt: skip
    return at_phases(copied, (np.arange(len(rows)) + 0.5) / len(rows)), copies


def _forecast(window: Window, answer: stack_method.Answer, copies: int) -> Forecast:
    event = answer.schedule.event
    return Forecast(
        window.by_slot(event.shed_kw) / copies, window.by_slot(event.baseline_kw) / copies,
        len(event.physics.units) // copies, methods.in_words(answer.limited_by), answer.tactics,
    )  # fmt: skip
