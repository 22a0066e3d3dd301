"""The cheapest plan for a series that is known in full."""

from dataclasses import replace

from edge_agent.cli.what_if.outcome import Outcome
from edge_agent.cli.what_if.replay import in_normal_mode
from edge_agent.cycle.coming_limits import coming_limits
from edge_agent.home.settings import HomeSettings
from edge_agent.planning.horizon import Horizon
from edge_agent.planning.plan import Plan
from edge_agent.planning.planner import HomePlanner
from edge_agent.planning.reasons import PlannedSlot
from edge_agent.snapshot import GRID
from sparse_lp.solver import SolverError

DEFAULT_SECONDS = 30.0
# A search over on/off patterns seldom ends, and seldom beats the rounded one.
ON_OFF_SECONDS = 10.0


def planner_for(home: HomeSettings, series: Horizon, search_seconds: float, solver_seconds: float) -> HomePlanner:
    local_starts, allowances = series.local_edges[:-1], home.tariff.allowances
    quotas = [quota for each in allowances for quota in each.quotas(local_starts, series.hours, each.so_far_kwh)]
    (limits_kw, circuits), states = coming_limits(home, series.edges, {}), home.described(series.edges[0])
    return HomePlanner(
        replace(series, quotas=quotas), home.devices, states, limits_kw, home.tariff.peak, search_seconds,
        solver_seconds, circuits=circuits,
    )  # fmt: skip


def solve_series(home: HomeSettings, series: Horizon, seconds: float = DEFAULT_SECONDS) -> Plan:
    return planner_for(home, series, seconds, seconds).plan()


def plan_series(home: HomeSettings, series: Horizon, seconds: float | None = None) -> Outcome:
    if seconds is None:
        has_on_off_unit = any(d.room and not d.room.modulating for d in home.devices.values())
        seconds = ON_OFF_SECONDS if has_on_off_unit else DEFAULT_SECONDS
    try:
        plan = solve_series(home, series, seconds)
    except SolverError as error:
        unplanned = in_normal_mode(home, series)
        warning = f"{error}. This plan leaves each device in its normal mode; a higher --time-limit may find a better"
        return replace(unplanned, warnings=(warning, *unplanned.warnings))
    occasions = [PlannedSlot(plan, slot) for slot in range(len(series.hours))]
    return Outcome(
        home,
        series,
        {GRID: plan.grid_kw} | {name: planned.power_kw for name, planned in plan.devices.items()},
        {
            f"{name}_{device.level_unit}": level[1:]
            for name, device in home.devices.items()
            if (level := plan.devices[name].level) is not None
        },
        {name: [device.reason(name, occasion) for occasion in occasions] for name, device in home.devices.items()},
        plan.warnings,
    )
