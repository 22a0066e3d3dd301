"""States a planned device in the terms of its starter bundle."""

import math
from collections.abc import Mapping

import numpy as np

from edge_agent.devices.battery import Battery
from edge_agent.devices.chp import Chp
from edge_agent.devices.heat_pump import HeatPump
from edge_agent.devices.kind import DeviceKind
from edge_agent.devices.switched import SwitchedKind
from edge_agent.devices.water_heater import WaterHeater
from edge_agent.planning.heat_store import HeatStore
from edge_agent.planning.horizon import Horizon
from edge_agent.planning.plan import DevicePlan
from edge_agent.snapshot import DeviceState
from hearth_runtime.slots import SLOT_HOURS, SLOT_SECONDS, Floats, to_wire
from protocol.messages import Situation

_MOST_SLOTS_SINCE_SWITCH = 12
# A little more than the models' buffers and doubt.
_STORE_SLACK, _WATER_SLACK_K, _AIR_SLACK_K = 0.01, 0.5, 0.12

Values = dict[str, float | Floats]


def starter_situation(
    device: DeviceKind, planned: DevicePlan, state: DeviceState, horizon: Horizon
) -> tuple[str, Situation] | None:
    """With the bundle's name. None for a kind that has none, or a device that is not being planned."""
    if planned.storage is None or planned.level is None:
        return None
    share = min(float(horizon.hours[0]) / SLOT_HOURS, 1)
    if isinstance(device, Battery):
        ratings_kw = {"charge_kw": device.charge_kw, "discharge_kw": device.discharge_kw}
        return "battery", _situation(*_battery(device, float(planned.level[0])), ratings_kw, share)
    if (store := planned.heat) is None or not isinstance(device, Chp | HeatPump | WaterHeater):
        return None
    if isinstance(device, Chp):
        name, (now, ahead) = "chp", _chp(device, store, planned.power_kw, share)
    elif isinstance(device, HeatPump):
        name = "heat-pump" if device.modulating else "switched-heat-pump"
        now, ahead = _building(device, store, planned.power_kw, share)
    else:
        name, (now, ahead) = "water-heater", _tank(device, store, planned.power_kw, share)
    if isinstance(device, SwitchedKind) and device.running_kw[0]:
        slots = min(device.slots_since_switch(state.memory, horizon.edges[0]), _MOST_SLOTS_SINCE_SWITCH)
        now |= {"on": float(state.memory.running), "slots_since_switch": slots}
        for key, minutes in ("min_on_slots", device.min_on_minutes), ("min_off_slots", device.min_off_minutes):
            ahead[key] = math.ceil(60 * minutes / SLOT_SECONDS)
    return name, _situation(now, ahead, {"rated_kw": device.rated_kw}, share)


def _situation(now: Mapping[str, float], ahead: Values, ratings_kw: dict[str, float], share: float) -> Situation:
    def shortened(values: float | Floats) -> tuple[float, ...]:
        listed = np.atleast_1d(values).round(5)
        return to_wire(listed[: np.flatnonzero(np.diff(listed, prepend=np.inf))[-1] + 1], 5)

    return Situation(
        state={name: round(float(value), 5) for name, value in now.items()},
        conditions={name: shortened(values) for name, values in ahead.items()},
        ratings_kw=ratings_kw,
        first_share=share,
    )


def _battery(battery: Battery, soc: float) -> tuple[dict[str, float], Values]:
    per_kw = SLOT_HOURS / battery.capacity_kwh
    return {"soc": soc}, {
        "charge_gain": battery.charge_kw * battery.charge_efficiency * per_kw,
        "discharge_drain": battery.discharge_kw / battery.discharge_efficiency * per_kw,
        "min_soc": min(battery.floor_soc, soc),
        "max_soc": max(battery.max_soc, soc),
    }


def _chp(unit: Chp, store: HeatStore, power_kw: Floats, share: float) -> tuple[dict[str, float], Values]:
    low, high = _band(store, -power_kw, unit.rated_kw, _STORE_SLACK * unit.store_kwh) / unit.store_kwh
    return {"store": store.start[0] / unit.store_kwh}, {
        "heat_gain": store.per_kw[-1, 0] * unit.rated_kw / unit.store_kwh,
        "ramp_loss": 0.0,
        "demand": -_whole_slots(store.drift[:, 0], share) / unit.store_kwh,
        "leak": 1 - store.carry[-1, 0, 0],
        "start_below": -0.02,
        "stop_above": 1.02,
        "min_store": low.clip(0, 1),
        "max_store": high.clip(0, 1),
    }


def _tank(heater: WaterHeater, store: HeatStore, power_kw: Floats, share: float) -> tuple[dict[str, float], Values]:
    low_c, high_c = _band(store, power_kw, heater.rated_kw, _WATER_SLACK_K)
    return {"water_c": store.start[0]}, {
        "heat_gain_k": store.per_kw[-1, 0] * heater.rated_kw,
        "drift_k": _whole_slots(store.drift[:, 0], share),
        "leak": 1 - store.carry[-1, 0, 0],
        "min_c": low_c,
        "max_c": high_c,
    }


def _building(pump: HeatPump, store: HeatStore, power_kw: Floats, share: float) -> tuple[dict[str, float], Values]:
    """Temperatures count from the band's middle, in the direction that the unit moves them."""
    middle_c, carry, sign = float(store.low.mean() + store.high.mean()) / 2, store.carry[-1], pump.sign
    drift_k = sign * (_whole_slots(store.drift, share) + (carry.sum(axis=1) - 1) * middle_c)
    gain_k = sign * pump.rated_kw * _whole_slots(store.per_kw, share)
    low_k, high_k = (sign * (_band(store, power_kw, pump.rated_kw, _AIR_SLACK_K) - middle_c))[::sign]
    now, ahead = {}, Values(min_k=low_k, max_k=high_k)
    for at, (part, other) in enumerate([("air", "wall"), ("wall", "air")]):
        now[f"{part}_k"] = sign * (store.start[at] - middle_c)
        ahead |= {f"{part}_gain_k": gain_k[:, at].round(4), f"{part}_drift_k": drift_k[:, at].round(4)}
        ahead |= {f"{part}_leak": 1 - carry[at, at], f"{part}_from_{other}": carry[at, 1 - at]}
    return now, ahead


def _whole_slots(values: Floats, share: float) -> Floats:
    """What is left of the first slot would make too much of a short draw, so then the next stands for it."""
    return np.concatenate([values[:1] / share if share > 0.5 else values[1:2], values[1:]])


def _band(store: HeatStore, power_kw: Floats, rated_kw: float, slack: float) -> Floats:
    """Wide enough for the plan. Where that can do no better than it does, the models must not refuse it by a hair."""
    levels, raises = store.levels(power_kw), store.per_kw[-1, 0] > 0
    at_rest, flat_out = power_kw < 0.01 * rated_kw, power_kw > 0.99 * rated_kw
    cannot_rise, cannot_fall = (flat_out, at_rest) if raises else (at_rest, flat_out)
    low, high = levels - slack * cannot_rise, levels + slack * cannot_fall
    return np.array([np.minimum(store.low, low), np.maximum(store.high, high)]).round(3)
