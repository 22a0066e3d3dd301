"""The split as one linear program with a block for each home. Its time grows faster than the fleet."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aggregator.programs.dispatch.flex import Allocation, Ask, HomeFlex, StorageFlex, planned_grid_kw
from aggregator.programs.dispatch.penalties import (
    BEYOND_REST_COST,
    REACH_WEIGHT,
    REQUEST_WEIGHT,
    RESERVE_WEIGHT,
    RISING_COST,
    miss_price,
)
from hearth_runtime.slots import SLOT_HOURS, window
from sparse_lp.program import Floats, Indices, Program, Signed
from sparse_lp.solver import Solver

SOLVER_SECONDS = 120.0

_Parts = list[tuple[Indices, int, float]]
"""A storage's variables, each with its sign and the kWh that a kW of it stores."""


def priced(home: HomeFlex, price: Floats) -> HomeFlex:
    """What is left in store at the end is worth at least the lowest of the operator's prices too."""
    price = price[: len(home.planned_kw)]
    storages = [replace(each, final_value=each.final_value + max(price.min(), 0)) for each in home.storages]
    return replace(
        home, import_price=home.import_price + price, export_price=home.export_price + price, storages=storages
    )


def exact_allocation(homes: Sequence[HomeFlex], ask: Ask) -> Allocation:
    """min <= sum of grid + shortfall below - shortfall above - reserve used <= max - reserve

    Where a storage would charge and discharge at once, one of the two is forbidden. That can leave it no path, which
    is a `SolverError`.
    """
    min_kw, max_kw, reserve_kw = ask.min_kw, ask.max_kw, ask.reserve_kw
    planned_kw = planned_grid_kw(homes, len(max_kw))
    program, slots = Program(), len(max_kw)
    homes = homes if ask.price is None else [priced(home, ask.price) for home in homes]
    dearest = max(np.abs(price).max() for home in homes for price in (home.import_price, home.export_price))
    unit_cost = miss_price(dearest, slots) * SLOT_HOURS
    beyond_offers_kw = sum(
        kw * (np.arange(slots) >= len(h.planned_kw)) for h, kw in zip(homes, planned_kw, strict=True)
    )
    fleet = program.rows(slots, min_kw - beyond_offers_kw, max_kw - reserve_kw - beyond_offers_kw)
    stored_kw = sum(window(storage.planned_kw, 0, 0, slots, 0.0) for home in homes for storage in home.storages)
    at_rest_kw = planned_kw.sum(axis=0) - stored_kw
    _add_shortfall(program, fleet, min_kw - at_rest_kw, REQUEST_WEIGHT * unit_cost, 1)
    _add_shortfall(program, fleet, at_rest_kw - max_kw, REQUEST_WEIGHT * unit_cost, -1)
    program.add(fleet, program.variables(slots, upper=reserve_kw, cost=RESERVE_WEIGHT * unit_cost), -1)
    grids, storages = zip(*(_add_home(program, home, REACH_WEIGHT * unit_cost[0]) for home in homes), strict=True)
    for grid in grids:
        program.add(fleet[: len(grid.positive)], grid)
    solution = Solver(program, SOLVER_SECONDS).solve()
    allocated_kw = planned_kw.copy()
    for row_kw, grid in zip(allocated_kw, grids, strict=True):
        row_kw[: len(grid.positive)] = solution.net(grid)
    storage_kw = [
        [np.sum([sign * solution.values[part] for part, sign, _ in parts], 0) for parts in each] for each in storages
    ]
    return Allocation(allocated_kw, storage_kw)


def _add_shortfall(program: Program, fleet: Indices, at_rest_kw: Floats, cost: Floats, sign: int) -> None:
    """A miss costs more for each further part of what it would be with all storages at rest, and most beyond that.

    At one flat price, a request out of reach would be met in some slots at the expense of a far larger miss in others.
    """
    part_kw = np.maximum(at_rest_kw, 0) / len(RISING_COST)
    for factor in RISING_COST:
        program.add(fleet, program.variables(len(fleet), upper=part_kw, cost=factor * cost), sign)
    program.add(fleet, program.variables(len(fleet), cost=BEYOND_REST_COST * cost), sign)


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
