"""Splits bounds on the fleet's power among homes at least cost, as one linear program over their offers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from protocol.slots import SLOT_HOURS, window
from sparse_lp.program import Floats, Indices, Program, Signed
from sparse_lp.solver import Solver, SolverError

# In multiples of the dearest price: the reserve outranks any saving, the request outranks the reserve, and
# what a home can still reach in the present slot outranks the request.
RESERVE_WEIGHT, REQUEST_WEIGHT, REACH_WEIGHT = 3, 20, 100
_RISING_COST, _BEYOND_REST_COST = (1, 1.3, 1.6, 1.9), 3
SOLVER_SECONDS = 120.0

_Parts = list[tuple[Indices, int, float]]
"""A storage's variables, each with its sign and the kWh that a kW of it stores."""


@dataclass(frozen=True)
class StorageFlex:
    planned_kw: Floats
    min_kw: Floats
    max_kw: Floats
    below_kwh: Floats
    above_kwh: Floats
    charge_efficiency: float
    discharge_efficiency: float
    final_value: float
    loss_per_hour: float = 0.0
    wear_cost: float = 0.0


@dataclass(frozen=True)
class HomeFlex:
    """A home's grid power. It may cover fewer slots than the fleet's bounds, and then its last value goes on."""

    planned_kw: Floats
    min_kw: Floats
    max_kw: Floats
    import_price: Floats
    export_price: Floats
    storages: Sequence[StorageFlex]
    reach_now_kw: tuple[float, float] = (-np.inf, np.inf)
    """The mean that the first slot can still come to, when part of it has passed."""


@dataclass(frozen=True)
class Ask:
    """The sum is to keep within the bounds, and `reserve_kw` below the upper, where it can."""

    min_kw: Floats
    max_kw: Floats
    reserve_kw: Floats
    price: Floats | None = None
    """What each kWh costs the operator, on top of what it costs the homes."""

    def miss_kw(self, total_kw: Floats) -> Floats:
        return total_kw - np.clip(total_kw, self.min_kw, self.max_kw - self.reserve_kw)


@dataclass(frozen=True)
class Allocation:
    grid_kw: Floats
    """By home and slot."""
    storage_kw: Sequence[Sequence[Floats]]
    """By home and storage."""


def allocation(homes: Sequence[HomeFlex], ask: Ask) -> Allocation:
    if plans_fit(homes, ask):
        return Allocation(_planned_kw(homes, ask), [[each.planned_kw for each in home.storages] for home in homes])
    try:
        return _solve(homes, ask, one_way=True)
    except SolverError:
        # Forbidding a direction can leave a storage no path. Without that rule, the homes' own plans are one.
        return _solve(homes, ask, one_way=False)


def plans_fit(homes: Sequence[HomeFlex], ask: Ask) -> bool:
    reachable = all(home.reach_now_kw[0] <= home.planned_kw[0] <= home.reach_now_kw[1] for home in homes)
    return not homes or (reachable and ask.price is None and not ask.miss_kw(_planned_kw(homes, ask).sum(axis=0)).any())


def share_bounds(allocated_kw: Floats, uncertainty_kw: Floats, min_kw: Floats, max_kw: Floats) -> tuple[Floats, Floats]:
    """Bounds for each home that add up to the fleet's. The less certain a home's load, the more of the room it gets."""
    weights = uncertainty_kw + 0.05
    shares = weights / weights.sum(axis=0)
    total_kw = allocated_kw.sum(axis=0)
    return (
        allocated_kw - shares * np.maximum(total_kw - min_kw, 0),
        allocated_kw + shares * np.maximum(max_kw - total_kw, 0),
    )


def _planned_kw(homes: Sequence[HomeFlex], ask: Ask) -> Floats:
    slots = len(ask.max_kw)
    return np.array([window(home.planned_kw, 0, 0, slots, home.planned_kw[-1]) for home in homes]).reshape(-1, slots)


def _priced(home: HomeFlex, price: Floats) -> HomeFlex:
    """What is left in store at the end is worth at least the lowest of the operator's prices too."""
    price = price[: len(home.planned_kw)]
    storages = [replace(each, final_value=each.final_value + max(price.min(), 0)) for each in home.storages]
    return replace(
        home, import_price=home.import_price + price, export_price=home.export_price + price, storages=storages
    )


def _solve(homes: Sequence[HomeFlex], ask: Ask, one_way: bool) -> Allocation:
    """min <= sum of grid + shortfall below - shortfall above - reserve used <= max - reserve"""
    min_kw, max_kw, reserve_kw, planned_kw = ask.min_kw, ask.max_kw, ask.reserve_kw, _planned_kw(homes, ask)
    program, slots = Program(), len(max_kw)
    homes = homes if ask.price is None else [_priced(home, ask.price) for home in homes]
    dearest = max(0.01, *(np.abs(price).max() for home in homes for price in (home.import_price, home.export_price)))
    # An early miss costs more: a late one may never come.
    unit_cost = dearest * SLOT_HOURS * np.linspace(1.2, 1, slots)
    beyond_offers_kw = sum(
        kw * (np.arange(slots) >= len(h.planned_kw)) for h, kw in zip(homes, planned_kw, strict=True)
    )
    fleet = program.rows(slots, min_kw - beyond_offers_kw, max_kw - reserve_kw - beyond_offers_kw)
    stored_kw = sum(window(storage.planned_kw, 0, 0, slots, 0) for home in homes for storage in home.storages)
    at_rest_kw = planned_kw.sum(axis=0) - stored_kw
    _add_shortfall(program, fleet, min_kw - at_rest_kw, REQUEST_WEIGHT * unit_cost, 1)
    _add_shortfall(program, fleet, at_rest_kw - max_kw, REQUEST_WEIGHT * unit_cost, -1)
    program.add(fleet, program.variables(slots, upper=reserve_kw, cost=RESERVE_WEIGHT * unit_cost), -1)
    grids, storages = zip(
        *(_add_home(program, home, REACH_WEIGHT * unit_cost[0], one_way) for home in homes), strict=True
    )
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
    part_kw = np.maximum(at_rest_kw, 0) / len(_RISING_COST)
    for factor in _RISING_COST:
        program.add(fleet, program.variables(len(fleet), upper=part_kw, cost=factor * cost), sign)
    program.add(fleet, program.variables(len(fleet), cost=_BEYOND_REST_COST * cost), sign)


def _add_home(program: Program, home: HomeFlex, reach_cost: float, one_way: bool) -> tuple[Signed, list[_Parts]]:
    """import - export - storages = what the home plans apart from its storages"""
    # Export that pays more than import would make importing and exporting at once look profitable.
    export_price = np.minimum(home.export_price, home.import_price)
    grid = program.signed(home.min_kw, home.max_kw, home.import_price * SLOT_HOURS, -export_price * SLOT_HOURS)
    others_kw = home.planned_kw - sum(storage.planned_kw for storage in home.storages)
    balance = program.rows(len(others_kw), others_kw, others_kw)
    program.add(balance, grid)
    storages = [_add_storage(program, storage, balance, one_way) for storage in home.storages]
    if np.isfinite(home.reach_now_kw).any():
        reach = program.rows(1, *home.reach_now_kw)
        program.add(reach, Signed(grid.positive[:1], grid.negative[:1]))
        program.add(reach, program.signed(np.array([-np.inf]), np.array([np.inf]), reach_cost, reach_cost))
    return grid, storages


def _add_storage(program: Program, storage: StorageFlex, balance: Indices, one_way: bool) -> _Parts:
    """extra[t] = kept * extra[t-1] + hours * (charge * efficiency - discharge / efficiency) - what the plan stores"""
    slots = len(balance)
    gain, drain = SLOT_HOURS * storage.charge_efficiency, SLOT_HOURS / storage.discharge_efficiency
    parts: _Parts
    if gain == drain and not storage.wear_cost:
        parts = [(program.variables(slots, storage.min_kw, storage.max_kw), 1, gain)]
    else:
        power = program.signed(storage.min_kw, storage.max_kw, 0, storage.wear_cost * SLOT_HOURS)
        parts = [(power.positive, 1, gain), (power.negative, -1, drain)]
        if one_way:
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
