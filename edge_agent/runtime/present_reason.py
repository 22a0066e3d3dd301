"""Why a device does what it is told now, which between plans is not always what was planned."""

from dataclasses import replace

import numpy as np

from edge_agent.cycle.guard import Permit
from edge_agent.devices.kind import RUNNING_KW, DeviceKind
from edge_agent.planning.plan import Plan, SetpointPlan
from edge_agent.planning.reasons import (
    ACTIVE_KW,
    CHARGING,
    HEATING,
    HURRIED,
    RUNNING,
    SAME_K,
    WAITING,
    PlannedSlot,
    because,
    set_to,
)
from edge_agent.snapshot import DeviceState, Snapshot
from hearth_runtime.phrases import phrase

_CLEARLY_ON_KW = 0.1


def present_reason(name: str, device: DeviceKind, plan: Plan, snapshot: Snapshot, permit: Permit | None) -> str:
    command_kw = permit.power_kw if permit else None
    planned, present_kw, grid_kw = plan.devices[name], snapshot.devices[name].measured.power_kw, snapshot.meter.power_kw
    if planned.setpoints:
        return _held_back(planned.setpoints, permit) or device.reason(name, PlannedSlot(plan, 0))
    if device.solar_peak_kw or command_kw is None or present_kw is None or grid_kw is None:
        return device.reason(name, PlannedSlot(plan, 0))
    if device.storage:
        # A battery follows the meter, so its reason is that of a plan which begins with the readings.
        arrays_kw = [snapshot.devices[each].measured.power_kw or 0.0 for each in plan.horizon.pv_kw]
        error_kw = (snapshot.load_kw or 0.0) + sum(arrays_kw) - plan.horizon.unmanaged_kw[0]
        is_now = np.arange(len(plan.grid_kw)) == 0
        plan = replace(
            plan,
            horizon=replace(plan.horizon, load_kw=plan.horizon.load_kw + np.where(is_now, error_kw, 0)),
            grid_kw=np.where(is_now, grid_kw + command_kw - present_kw, plan.grid_kw),
            devices={**plan.devices, name: replace(planned, power_kw=np.where(is_now, command_kw, planned.power_kw))},
        )
    elif (is_on := abs(command_kw) > ACTIVE_KW) != (abs(planned.power_kw[0]) > ACTIVE_KW):
        return (
            because(RUNNING, phrase("its own or the home's limits call for it"))
            if is_on
            else because(WAITING, phrase("it is planned to run soon"))
        )
    return device.reason(name, PlannedSlot(plan, 0))


def hurried_reason(device: DeviceKind, permit: Permit) -> str:
    if not permit.power_kw and permit.setpoint_c is None:
        return because(WAITING, phrase("it starts after a rest of 3 minutes, once the connection has room"))
    return because(CHARGING if device.charging else HEATING if device.hot_water else RUNNING, HURRIED)


def against_the_meter(device: DeviceKind, state: DeviceState, permit: Permit) -> str:
    """For a device that is not yet doing what it was told."""
    present_kw = state.measured.power_kw
    if present_kw is None or permit.setpoint_c is not None or device.solar_peak_kw:
        return ""
    if abs(present_kw) < RUNNING_KW and abs(permit.power_kw) > _CLEARLY_ON_KW:
        return because(WAITING, phrase("it has been told to start, and has not yet"))
    # A battery that holds its charge may still store a surplus.
    is_on = (-present_kw if device.storage else abs(present_kw)) > _CLEARLY_ON_KW
    if is_on and not permit.power_kw and not permit.follows_meter_kw:
        return because(RUNNING, phrase("it has been told to stop, and has not yet"))
    return ""


def _held_back(planned: SetpointPlan, permit: Permit | None) -> str:
    """Why a thermostat is not at its planned setpoint, if it is not."""
    given_c = planned.normal_c if permit is None or permit.setpoint_c is None else permit.setpoint_c
    short_k = planned.sign * (planned.setpoint_c[0] - given_c)
    if abs(short_k) < SAME_K:
        return ""
    if short_k < 0 or (permit is not None and permit.is_exempt and not planned.is_forced):
        return set_to(given_c, phrase("the home's limits or the fleet call for it"))
    return phrase(
        "set to {degrees:g} °C, on its way to {aim:g} °C in steps that start no backup heater",
        degrees=round(given_c, 1),
        aim=round(planned.setpoint_c[0], 1),
    )
