"""Revises what a plan's largest battery does now, in the light of the scenarios."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from edge_agent.devices.capabilities import Storage
from edge_agent.planning.charge_value import value_of_charge
from edge_agent.planning.plan import ChargeLevels, GridBounds, Plan

# In multiples of the dearest price, for passing a bound in a later slot. The bound will be redrawn before then.
_BOUND_PENALTY = 1.0
# The same for a peak charge's cap, which costs for the whole month once it is passed.
_PEAK_PENALTY = 10.0
# A smaller gain than this is within the forecast's error, and not worth a write.
_TIE = 0.003


def hedged(
    plan: Plan, batteries: Mapping[str, Storage], limits_kw: tuple[float, float], bounds: GridBounds | None
) -> Plan:
    """The plan, with `charge_levels` for that battery. Its powers stay those of the mean forecast."""
    horizon = (whole := plan.whole or plan).horizon
    known = [name for name in batteries if plan.devices[name].storage is not None]
    # Marginal values cannot describe a price at which buying and selling at once would pay.
    is_convex = (horizon.export_price <= horizon.import_price).all() and horizon.import_price.min() >= 0
    if horizon.surprises_kw is None or not known or not is_convex:
        return plan
    name = max(known, key=lambda name: batteries[name].capacity_kwh)
    battery, planned = batteries[name], whole.devices[name]
    if planned.storage is None or f"{name}'s range" in plan.shortfalls:
        return plan
    min_kw, max_kw = np.full(len(whole.grid_kw), limits_kw[0]), np.minimum(whole.peak_room_kw, limits_kw[1])
    if bounds is not None:
        bounds = bounds.for_slots(len(min_kw))
        min_kw, max_kw = np.maximum(min_kw, bounds.min_kw), np.minimum(max_kw, bounds.max_kw)
    others_kw = whole.grid_kw - planned.power_kw + horizon.surprises_kw
    scale = float(horizon.import_price.max())
    usable_kwh = (battery.max_soc - battery.floor_soc) * battery.capacity_kwh
    penalty = _PEAK_PENALTY if np.isfinite(plan.peak_room_kw).any() else _BOUND_PENALTY
    value = value_of_charge(
        horizon, others_kw, planned.storage, usable_kwh, GridBounds(min_kw, max_kw), penalty * scale
    )

    reserve_kwh = min(horizon.peak.reserve_kwh, usable_kwh)

    def level(price: float) -> float:
        return battery.floor_soc + max(value.kwh_where_worth(price), reserve_kwh) / battery.capacity_kwh

    buy, sell, tie = horizon.import_price[0], horizon.export_price[0], _TIE * scale
    gain, keep = battery.charge_efficiency, battery.discharge_efficiency
    # At a tie the battery serves its own home, and leaves the grid alone.
    levels = ChargeLevels(
        buy_up_to=level(buy / gain + tie),
        store_surplus_up_to=level(sell / gain - tie),
        cover_load_down_to=level((buy - battery.wear_cost) * keep + tie),
        sell_down_to=level((sell - battery.wear_cost) * keep - tie),
    )
    return replace(plan, devices={**plan.devices, name: replace(plan.devices[name], charge_levels=levels)})
