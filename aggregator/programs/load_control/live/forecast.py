"""What the homes can deliver, worked out ahead. It reads no shared state, so it can run beside the service's loop."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from aggregator.compute.workers import IN_PROCESS
from aggregator.programs.load_control import methods, stack_method
from aggregator.programs.load_control.event import Event, standards_of
from aggregator.programs.load_control.hdde import method as hdde
from aggregator.programs.load_control.hdde.search import Search
from aggregator.programs.load_control.live.members import Member, physics_of, state_of
from aggregator.programs.load_control.live.requests import ShedRequest, Window
from aggregator.programs.load_control.physics import Rooms, holding_kw
from aggregator.programs.load_control.shards import ShardedFleet
from aggregator.programs.load_control.stack import Tactics
from aggregator.programs.load_control.units import Flags
from hearth_runtime.slots import Floats

_RESERVE = 1.25
"""Homes share a shed evenly only if that would still hold one this many times as large. Some will drop out."""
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


@dataclass(frozen=True)
class Effect:
    delivered_kw: Floats
    """In each steered minute. It is negative in the rebound."""
    drift_k: Floats
    """The furthest that each room gets from its setpoint."""
    shed_kwh: Floats
    """By home, as settlement will count it. So for what the event adds to the bill."""
    added_cost: Floats


def capacity(
    members: Sequence[Member], window: Window, minute: int, shape: Floats | None = None, cluster: Executor = IN_PROCESS
) -> Forecast:
    """The largest multiple of `shape`, which is level by default."""
    shape = np.ones(window.slot_of_shed_minute[-1] + 1) if shape is None else shape
    if not members:
        return Forecast(0 * shape, 0 * shape, 0, [NO_HOMES])
    return _forecast(window, stack_method.capacity(_event(members, window, minute, shape), cluster))


def delivery(members: Sequence[Member], request: ShedRequest, minute: int, cluster: Executor = IN_PROCESS) -> Forecast:
    if not members:
        return Forecast(0 * request.slot_kw, 0 * request.slot_kw, 0, [NO_HOMES])
    event = _event(members, request, minute, request.slot_kw)
    answer = stack_method.schedule(event, cluster)
    if answer.tactics == stack_method.EVEN:
        larger = ShardedFleet(event, cluster).schedule(_RESERVE * event.shed_kw, answer.tactics)
        if standards_of(larger.event).missed_by(larger.measured) & {"error_kw", "shortfall_kw"}:
            answer = replace(answer, tactics=stack_method.DEEP[1])
    return _forecast(request, answer)


def effect(
    members: Sequence[Member], request: ShedRequest, minute: int, cluster: Executor = IN_PROCESS
) -> tuple[Forecast, Effect]:
    if not members:
        return delivery(members, request, minute), Effect(*np.zeros((4, 1)))
    answer = stack_method.schedule(event := _event(members, request, minute, request.slot_kw), cluster)
    drift_k = np.abs(answer.schedule.air_c() - event.physics.units.setpoint_c).max(axis=0)
    physics, rows = event.physics, event.physics.conditions.row_of_minute
    saved_kwh = (holding_kw(physics, event.state.wall_c)[rows] - answer.schedule.on * physics.units.rated_kw) / 60
    homes = np.unique([member.key[0] for member in members], return_inverse=True)[1]
    by_unit = saved_kwh[event.is_shedding].sum(axis=0), -saved_kwh.sum(axis=0) * [member.price for member in members]
    shed_kwh, added_cost = (np.bincount(homes, each).astype(float) for each in by_unit)
    return _forecast(request, answer), Effect(answer.schedule.delivered_kw, drift_k, shed_kwh, added_cost)


def plan(members: Sequence[Member], request: ShedRequest, minute: int, cluster: Executor = IN_PROCESS) -> Forecast:
    """With HDDE, its schedule is what the homes follow, as far as the target lets them."""
    forecast = delivery(members, request, minute, cluster)
    if request.method is methods.Method.STACK or not forecast.shed_kw.any():
        return forecast
    event = _event(members, request, minute, forecast.shed_kw)
    return replace(forecast, preferred=hdde.schedule(event, Search(generations=request.generations)).schedule.on)


def _event(members: Sequence[Member], window: Window, minute: int, slot_kw: Floats) -> Event:
    state, steered = state_of(members), window.steered_minutes
    if before := range(minute, steered.start):
        rooms = Rooms(physics_of(members, before), state)
        for _ in before:
            rooms.advance(rooms.thermostats())
        state = rooms.state
    physics = physics_of(members, steered)
    baseline_kw = holding_kw(physics, state.wall_c).sum(axis=1)[physics.conditions.row_of_minute]
    return Event(physics, state, baseline_kw, window.by_minute(slot_kw), window.rebound, window.precondition_minutes)


def _forecast(window: Window, answer: stack_method.Answer) -> Forecast:
    event = answer.schedule.event
    return Forecast(
        window.by_slot(event.shed_kw), window.by_slot(event.baseline_kw), len(event.physics.units),
        methods.in_words(answer.limited_by), answer.tactics,
    )  # fmt: skip
