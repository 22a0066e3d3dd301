"""Revises what a plan's largest battery does now, in the light of the scenarios."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from edge_agent.devices.capabilities import Storage
from edge_agent.planning.charge_value import BatteryReach, value_of_charge
from edge_agent.planning.horizon import Horizon
from edge_agent.planning.plan import ChargeLevels, GridBounds, Plan
from sparse_lp.program import Floats

# In multiples of the dearest price, for passing a bound in a later slot. The bound will be redrawn before then.
_BOUND_PENALTY = 1.0
# The same for a peak charge's cap, which costs for the whole month once it is passed.
_PEAK_PENALTY = 10.0
# A smaller gain than this is within the forecast's error, and not worth a write.
_TIE = 0.003
# By which share the load and the sun may differ from a first forecast. A tilted array gets twice the winter's sun.
_FIRST_DAYS = (0.0, 0.0), (0.3, -0.5), (-0.5, 1.0)


def hedged(plan: Plan, batteries: Mapping[str, Storage], bounds: GridBounds | None) -> Plan:
    """The plan, with `charge_levels` for that battery. Its powers stay those of the mean forecast."""
    whole = plan.whole or plan
    horizon = replace(whole.horizon, import_price=whole.import_price) if whole.surcharge.any() else whole.horizon
    known = [name for name in batteries if plan.devices[name].storage is not None]
    # Marginal values cannot describe a price at which buying and selling at once would pay.
    is_convex = (horizon.export_price <= horizon.import_price).all() and horizon.import_price.min() >= 0
    surprises_kw = _first_days_kw(horizon) if horizon.surprises_kw is None else horizon.surprises_kw
    if surprises_kw is None or not known or not is_convex or plan.is_rationed:
        return plan
    name = max(known, key=lambda name: batteries[name].capacity_kwh)
    battery, planned = batteries[name], whole.devices[name]
    others_kw = whole.grid_kw - planned.power_kw + surprises_kw
    reach = _reach(whole, name, battery, others_kw)
    if planned.storage is None or reach is None or f"{name}'s range" in plan.shortfalls:
        return plan

    min_kw, max_kw = whole.limits.min_kw, np.minimum(whole.peak_room_kw, whole.limits.max_kw)
    if bounds is not None:
        bounds = bounds.for_slots(len(min_kw))
        min_kw, max_kw = np.maximum(min_kw, bounds.min_kw), np.minimum(max_kw, bounds.max_kw)
    scale = float(horizon.import_price.max())
    penalty = _PEAK_PENALTY if np.isfinite(plan.peak_room_kw).any() else _BOUND_PENALTY
    value = value_of_charge(horizon, others_kw, planned.storage, reach, GridBounds(min_kw, max_kw), penalty * scale)
    reserve_kwh = min(horizon.peak.reserve_kwh, reach.usable_kwh)

    def level(price: float) -> float:
        return battery.floor_soc + max(value.kwh_where_worth(price), reserve_kwh) / battery.capacity_kwh

    buy, sell, tie = horizon.import_price[0], horizon.export_price[0], _TIE * scale
    gain, keep = battery.charge_efficiency, battery.discharge_efficiency
    # At a tie the battery serves its own home, and leaves the grid alone.
    levels = ChargeLevels(
        buy_up_to=level(buy / gain + tie) if planned.buys else 0.0,
        store_surplus_up_to=level(sell / gain - tie),
        cover_load_down_to=level((buy - battery.wear_cost) * keep + tie),
        sell_down_to=level((sell - battery.wear_cost) * keep - tie) if planned.sells else 1.0,
        socs=battery.floor_soc + value.stored_kwh / battery.capacity_kwh,
        per_kwh=np.where(value.stored_kwh < reserve_kwh, np.maximum(value.per_kwh, 2 * scale), value.per_kwh),
    )
    return replace(plan, devices={**plan.devices, name: replace(plan.devices[name], charge_levels=levels)})


def _first_days_kw(horizon: Horizon) -> Floats | None:
    """Scenarios for a home with PV and no record. Charge that is bought for a dull day is lost on a bright one."""
    if not (pv_kw := horizon.load_kw - horizon.unmanaged_kw).any():
        return None
    is_later = np.arange(len(pv_kw)) > 0
    return np.array([is_later * (load * horizon.load_kw - sun * pv_kw) for load, sun in _FIRST_DAYS])


def _reach(plan: Plan, name: str, battery: Storage, others_kw: Floats) -> BatteryReach | None:
    """None where PV would be clipped unless the battery takes it, since that charge has no price."""
    planned, min_kw, max_kw = plan.devices[name], np.array(-battery.discharge_kw), np.array(battery.charge_kw)
    for circuit in (each for each in plan.circuits if name in each.devices):
        if (sum(plan.horizon.pv_kw.get(each, 0) for each in circuit.devices) > -circuit.min_kw).any():
            return None
        shared_kw = sum(plan.devices[each].power_kw for each in circuit.devices) - planned.power_kw
        min_kw = np.maximum(min_kw, np.minimum(circuit.min_kw - shared_kw, 0))
        max_kw = np.minimum(max_kw, np.maximum(circuit.max_kw - shared_kw, 0))
    if not planned.sells:
        min_kw = np.maximum(min_kw, -others_kw.clip(0))
    if not planned.buys:
        max_kw = np.minimum(max_kw, (-others_kw).clip(0))
    kwh = battery.capacity_kwh
    return BatteryReach(
        min_kw, max_kw, battery.floor_soc * kwh, (battery.max_soc - battery.floor_soc) * kwh, battery.curve
    )
