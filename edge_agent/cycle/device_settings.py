"""Adds to the guard's permits what real devices take in place of a power: a setpoint, or a range to work in."""

import math
from collections.abc import Mapping
from dataclasses import replace

from edge_agent.cycle.controller import Decision
from edge_agent.cycle.guard import Permit
from edge_agent.home.settings import HomeSettings
from edge_agent.planning.plan import Plan
from edge_agent.snapshot import Snapshot

_SAME_KW = 1e-6


def with_device_settings(
    home: HomeSettings, permits: Mapping[str, Permit], snapshot: Snapshot, plan: Plan | None, decision: Decision
) -> dict[str, Permit]:
    completed, moment = dict(permits), home.moment_at(snapshot.time)
    for name, permit in permits.items():
        device, state = home.devices[name], snapshot.devices[name]
        access, span_kw = state.measured.access, decision.follows_meter_kw.get(name)
        if access.steering is None:
            continue
        if not device.is_in_use(state, moment):
            del completed[name]
        elif access.takes_setpoint and plan is not None:
            setpoint_c = device.thermostat_c(permit.power_kw, plan.devices[name], state, moment)
            completed[name] = replace(permit, setpoint_c=setpoint_c)
        elif access.takes_meter_range and span_kw and abs(permit.power_kw - decision.wishes_kw[name]) < _SAME_KW:
            completed[name] = replace(permit, follows_meter_kw=_binding_edges(span_kw, permit.power_kw))
    return completed


def _binding_edges(span_kw: tuple[float, float], power_kw: float) -> tuple[float, float]:
    """An edge moves in each cycle. One that does not bind now is left out, or each cycle would cost a write."""
    low, high = span_kw
    return (
        low if low > -_SAME_KW or power_kw < low + _SAME_KW else -math.inf,
        high if high < _SAME_KW or power_kw > high - _SAME_KW else math.inf,
    )
