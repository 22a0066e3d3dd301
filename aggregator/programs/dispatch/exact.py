"""The split as one linear program with a block for each home. Its time grows faster than the fleet."""

from collections.abc import Sequence

import numpy as np

from aggregator.programs.dispatch.flex import Allocation, Ask, HomeFlex, StorageFlex, planned_grid_kw
from aggregator.programs.dispatch.penalties import REACH_WEIGHT, Penalty, miss_price
from aggregator.programs.dispatch.tree import AskTree
from hearth_runtime.slots import SLOT_HOURS
from sparse_lp.program import Floats, Indices, Program, Signed
from sparse_lp.solver import Solver

SOLVER_SECONDS = 120.0

_Parts = list[tuple[Indices, int, float]]
"""A storage's variables, each with its sign and the kWh that a kW of it stores."""


def exact_allocation(homes: Sequence[HomeFlex], ask: Ask) -> Allocation:
    """For each group: least <= sum of grid + each piece of a miss below - each piece of a miss above <= most

    Where a storage would charge and discharge at once, one of the two is forbidden. That can leave it no path, which
    is a `SolverError`.
    """
    tree, program = AskTree(ask), Program()
    homes, planned_kw = tree.priced(homes), planned_grid_kw(homes, tree.slots)
    dearest = max(np.abs(price).max() for home in homes for price in (home.import_price, home.export_price))
    totals_kw, swing_kw = tree.totals(homes, planned_kw), tree.totals(homes, np.array([[_swing_kw(h)] for h in homes]))
    penalty = Penalty.of(tree, totals_kw, dearest, np.array([totals_kw - swing_kw - 1, totals_kw + swing_kw + 1]))
    is_over = np.arange(tree.slots) >= np.array([[len(home.planned_kw)] for home in homes])
    sums = _add_sums(program, penalty, tree.totals(homes, planned_kw * is_over))
    weight = (tree.holds.T @ [each.weight for each in tree.asks]).max()
    reach_cost = REACH_WEIGHT * weight * miss_price(dearest, tree.slots)[0] * SLOT_HOURS
    grids, storages = zip(*(_add_home(program, home, reach_cost) for home in homes), strict=True)
    for home, grid in zip(homes, grids, strict=True):
        for group in tree.line(home.group):
            program.add(sums[group, : len(grid.positive)], grid)
    solution = Solver(program, SOLVER_SECONDS).solve()
    allocated_kw = planned_kw.copy()
    for row_kw, grid in zip(allocated_kw, grids, strict=True):
        row_kw[: len(grid.positive)] = solution.net(grid)
    storage_kw = [
        [np.sum([sign * solution.values[part] for part, sign, _ in parts], 0) for parts in each] for each in storages
    ]
    return Allocation(allocated_kw, storage_kw)


def _add_sums(program: Program, penalty: Penalty, beyond_offers_kw: Floats) -> Indices:
    """The rows, by group and slot. Their bounds are those of the piece that costs nothing."""
    widths_kw = np.diff(penalty.edges_kw, axis=0)
    least_kw, most_kw = (
        (penalty.edges_kw[0] + (widths_kw * is_before).sum(axis=0) - beyond_offers_kw).ravel()
        for is_before in (penalty.prices < 0, penalty.prices <= 0)
    )
    sums = program.rows(len(least_kw), least_kw, most_kw).reshape(beyond_offers_kw.shape)
    for width_kw, prices in zip(widths_kw, penalty.prices, strict=True):
        if (has := (width_kw > 0) & (prices != 0)).any():
            misses = program.variables(has.sum(), 0, width_kw[has], np.abs(prices[has]) * SLOT_HOURS)
            program.add(sums[has], misses, -np.sign(prices[has]))
    return sums


def _swing_kw(home: HomeFlex) -> float:
    return sum(float(np.ptp([each.min_kw, each.planned_kw, each.max_kw])) for each in home.storages)


def _add_home(program: Program, home: HomeFlex, reach_cost: float) -> tuple[Signed, list[_Parts]]:
    """import - export - storages = what the home plans apart from its storages"""
    # Export that pays more than import would make importing and exporting at once look profitable.
    export_price = np.minimum(home.export_price, home.import_price)
    grid = program.signed(home.min_kw, home.max_kw, home.import_price * SLOT_HOURS, -export_price * SLOT_HOURS)
    others_kw = home.planned_kw - sum(storage.planned_kw for storage in home.storages)
    balance = program.rows(len(others_kw), others_kw, others_kw)
    program.add(balance, grid)
    storages = [_add_storage(program, storage, balance) for storage in home.storages]
    if np.isfinite(home.reach_now_kw).any():
        reach = program.rows(1, *home.reach_now_kw)
        program.add(reach, Signed(grid.positive[:1], grid.negative[:1]))
        program.add(reach, program.signed(np.array([-np.inf]), np.array([np.inf]), reach_cost, reach_cost))
    return grid, storages


def _add_storage(program: Program, storage: StorageFlex, balance: Indices) -> _Parts:
    """extra[t] = kept * extra[t-1] + hours * (charge * efficiency - discharge / efficiency) - what the plan stores"""
    slots = len(balance)
    gain, drain = SLOT_HOURS * storage.charge_efficiency, SLOT_HOURS / storage.discharge_efficiency
    parts: _Parts
    if gain == drain and not storage.wear_cost:
        parts = [(program.variables(slots, storage.min_kw, storage.max_kw), 1, gain)]
    else:
        power = program.signed(storage.min_kw, storage.max_kw, 0, storage.wear_cost * SLOT_HOURS)
        parts = [(power.positive, 1, gain), (power.negative, -1, drain)]
        program.keep_one_way(power)
    final_cost = np.append(np.zeros(slots - 1), -storage.final_value)
    extra = program.variables(slots, -storage.below_kwh, storage.above_kwh, final_cost)
    planned_kwh = storage.planned_kw * np.where(storage.planned_kw > 0, gain, drain)
    energy = program.rows(slots, -planned_kwh, -planned_kwh)
    program.add(energy, extra)
    program.add(energy[1:], extra[:-1], -np.exp(-storage.loss_per_hour * SLOT_HOURS))
    for variables, sign, kwh_per_kw in parts:
        program.add(balance, variables, -sign)
        program.add(energy, variables, -sign * kwh_per_kw)
    return parts
