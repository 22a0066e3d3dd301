"""The cheapest plan for one home. Physical limits are hard; the grid limit and a schedule are priced."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from edge_agent.planning.problem import DevicePlan, Horizon, Plannable, Problem
from edge_agent.snapshot import Measurement
from sparse_lp.program import Floats, Signed

# In multiples of the dearest price. A schedule outranks any saving, and the home's own limit outranks a schedule.
SCHEDULE_WEIGHT = 20
GRID_LIMIT_WEIGHT = 1000
SOLVER_SECONDS = 5.0

IMPORT_LIMIT, EXPORT_LIMIT = "import limit", "export limit"


@dataclass(frozen=True)
class GridBounds:
    """Grid power in each slot. An infinite value is no bound."""

    min_kw: Floats
    max_kw: Floats


@dataclass(frozen=True)
class Plan:
    horizon: Horizon
    grid_kw: Floats
    reach: GridBounds
    """The grid power that the devices' ratings and the home's limits allow, whatever is in store."""
    devices: Mapping[str, DevicePlan]
    cost: float
    """The bill, less the worth of what is left in store."""
    shortfalls_kwh: Mapping[str, float]


def plan_home(
    horizon: Horizon,
    devices: Mapping[str, Plannable],
    measurements: Mapping[str, Measurement],
    limits_kw: tuple[float, float] = (-np.inf, np.inf),
    schedule: GridBounds | None = None,
) -> Plan:
    problem = Problem(horizon)
    readers = {name: device.formulate(name, measurements[name], problem) for name, device in devices.items()}
    lowest_kw, highest_kw = problem.fixed_kw + problem.flexible_min_kw, problem.fixed_kw + problem.flexible_max_kw
    grid = _add_power_balance(problem, lowest_kw, highest_kw)
    if lowest_kw.min() < limits_kw[0] or highest_kw.max() > limits_kw[1]:
        _add_soft_bounds(problem, grid, *limits_kw, (EXPORT_LIMIT, IMPORT_LIMIT), GRID_LIMIT_WEIGHT)
    if schedule is not None:
        names = "schedule's minimum", "schedule's maximum"
        _add_soft_bounds(problem, grid, schedule.min_kw, schedule.max_kw, names, SCHEDULE_WEIGHT)

    solution = problem.program.solve(SOLVER_SECONDS)
    missed_kw = {name: solution.values[variables] for name, (variables, _) in problem.shortfalls.items()}
    penalties = sum(missed_kw[name] @ cost for name, (_, cost) in problem.shortfalls.items())
    return Plan(
        horizon=horizon,
        grid_kw=solution.net(grid),
        reach=GridBounds(np.maximum(lowest_kw, limits_kw[0]), np.minimum(highest_kw, limits_kw[1])),
        devices={name: read(solution) for name, read in readers.items()},
        cost=float(solution.objective - penalties),
        shortfalls_kwh={name: float(kw @ horizon.hours) for name, kw in missed_kw.items() if kw.max() > 1e-3},
    )


def _add_power_balance(problem: Problem, lowest_kw: Floats, highest_kw: Floats) -> Signed:
    """import - export - flexible devices = fixed consumption"""
    horizon, program = problem.horizon, problem.program
    grid = program.signed(
        np.minimum(lowest_kw, 0),
        np.maximum(highest_kw, 0),
        horizon.import_price * horizon.hours,
        -horizon.export_price * horizon.hours,
    )
    program.keep_one_way(grid)
    balance = program.rows(problem.slots, problem.fixed_kw, problem.fixed_kw)
    program.add(balance, grid)
    for power in problem.flexible:
        program.add(balance, power, -1)
    return grid


def _add_soft_bounds(
    problem: Problem,
    grid: Signed,
    min_kw: Floats | float,
    max_kw: Floats | float,
    names: tuple[str, str],
    weight: float,
) -> None:
    """min <= grid + shortfall below - shortfall above <= max"""
    rows = problem.program.rows(problem.slots, min_kw, max_kw)
    problem.program.add(rows, grid)
    for bound, name, sign in (min_kw, names[0], 1), (max_kw, names[1], -1):
        if np.isfinite(bound).any():
            problem.program.add(rows, problem.shortfall(name, weight), sign)
