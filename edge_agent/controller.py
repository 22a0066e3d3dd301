"""Between plans: turns the plan's first slot and the meter's reading into a wish for each battery."""

from dataclasses import dataclass

from edge_agent.devices.battery import Battery
from edge_agent.guard import safe_range_kw
from edge_agent.planning.planner import Plan
from edge_agent.settings import HomeSettings
from edge_agent.snapshot import Snapshot

_SAME_POWER_KW = 0.01
_SAME_PRICE = 1e-6


@dataclass(frozen=True)
class Decision:
    wishes_kw: dict[str, float]
    grid_kw: float
    """What the meter will show if the wishes are granted."""


def follow_plan(home: HomeSettings, plan: Plan, snapshot: Snapshot, bounds_kw: tuple[float, float]) -> Decision | None:
    """Follow the meter where that pays, then do whatever keeps the rest of the slot within `bounds_kw`."""
    if (grid_kw := snapshot.meter.power_kw) is None:
        return None
    wishes_kw, safe_kw, worthwhile_kw = {}, {}, {}
    for name, battery in home.batteries.items():
        measured, planned = snapshot.devices[name], plan.devices[name]
        if measured.soc is None or measured.power_kw is None or planned.stored_value is None:
            continue
        low, high = safe_kw[name] = safe_range_kw(battery, measured.soc, home.timing.cycle_seconds)
        wishes_kw[name] = min(max(float(planned.power_kw[0]), low), high)
        worthwhile_kw[name] = _worthwhile_kw(battery, plan, planned.stored_value[0], wishes_kw[name], low, high)
        grid_kw += wishes_kw[name] - measured.power_kw

    def steer(from_kw: float, to_kw: float, ranges_kw: dict[str, tuple[float, float]]) -> float:
        for name, (low, high) in ranges_kw.items():
            moved_kw = min(max(wishes_kw[name] + to_kw - from_kw, low), high)
            from_kw += moved_kw - wishes_kw[name]
            wishes_kw[name] = moved_kw
        return from_kw

    grid_kw = steer(grid_kw, 0.0, worthwhile_kw)
    grid_kw = steer(grid_kw, min(max(grid_kw, bounds_kw[0]), bounds_kw[1]), safe_kw)
    return Decision(wishes_kw, grid_kw)


def _worthwhile_kw(
    battery: Battery, plan: Plan, stored_value: float, planned_kw: float, low: float, high: float
) -> tuple[float, float]:
    """How far to leave the plan in order to bring the meter to zero.

    Covering an import pays when it is dearer than the charge used; storing a surplus, when export earns less.
    A trade that the plan makes with the grid on purpose is kept at its planned size.
    """
    grid_kw = plan.grid_kw[0]
    if plan.horizon.import_price[0] * battery.discharge_efficiency <= stored_value + _SAME_PRICE:
        low = planned_kw if grid_kw > _SAME_POWER_KW else min(planned_kw, 0)
    if plan.horizon.export_price[0] >= stored_value * battery.charge_efficiency - _SAME_PRICE:
        high = planned_kw if grid_kw < -_SAME_POWER_KW else max(planned_kw, 0)
    return low, high
