"""The cheapest plan for one home. Physical limits are hard; wishes, the grid limit and a schedule are priced."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar, Protocol

import numpy as np

from edge_agent.planning.circuits import add_circuit, add_clipping, within_circuits
from edge_agent.planning.horizon import Horizon
from edge_agent.planning.peak import PeakCharge, add_peak_charge
from edge_agent.planning.plan import FleetAsk, GridBounds, Plan, PlannedCircuit
from edge_agent.planning.problem import (
    EXPORT_LIMIT,
    GRID_LIMIT_WEIGHT,
    IMPORT_LIMIT,
    LOOKAHEAD_WEIGHT,
    MISSED_BY,
    SCHEDULE_WEIGHT,
    PlanReader,
    Problem,
)
from edge_agent.planning.profiles import ProfileRows
from edge_agent.planning.ties import SAME_PRICE_SHARE
from edge_agent.planning.trades import add_trade_rules
from edge_agent.snapshot import DeviceState
from sparse_lp.program import Floats, Indices, Signed, Solution
from sparse_lp.solver import Solver

SOLVER_SECONDS = 10.0
GOOD_ENOUGH = 0.015
"""A plan is not improved on once it is this close to the optimum, in kWh at the dearest price: about a cent."""
_FIRM_SLOTS = 4
_SLACK_KW = 1e-4

SCHEDULE_MINIMUM, SCHEDULE_MAXIMUM = "schedule's minimum", "schedule's maximum"


class Plannable(Protocol):
    produces: ClassVar[bool]

    def formulate(self, name: str, state: DeviceState, problem: Problem) -> PlanReader:
        """Add this device's variables and rows, and return the function that reads its plan from a solution."""

    def formulate_alone(self, name: str, state: DeviceState, problem: Problem) -> PlanReader:
        """The same for a device that is left alone."""


class HomePlanner:
    """Plans one horizon: on the home's own terms, and then under any number of schedules."""

    def __init__(
        self,
        horizon: Horizon,
        devices: Mapping[str, Plannable],
        states: Mapping[str, DeviceState],
        limits_kw: tuple[float | Floats, float | Floats] = (-np.inf, np.inf),
        peak: PeakCharge | None = None,
        search_seconds: float = 0.0,
        solver_seconds: float = SOLVER_SECONDS,
        switched_slots: int | None = None,
        circuits: Sequence[PlannedCircuit] = (),
    ) -> None:
        """After `switched_slots`, an on/off unit is planned by the share of each slot that it runs."""
        limits = GridBounds(*(np.full(len(horizon.hours), side_kw, dtype=float) for side_kw in limits_kw))
        self._problem = problem = Problem(horizon, limits, circuits, switched_slots)
        self._readers: dict[str, PlanReader] = {}
        for name, device in devices.items():
            with problem.adding(name, device.produces):
                formulate = device.formulate_alone if states[name].is_left_alone else device.formulate
                self._readers[name] = formulate(name, states[name], problem)
        self._clipped = add_clipping(problem) if circuits else {}
        for circuit in circuits:
            add_circuit(problem, circuit, self._clipped)
        lowest_kw, highest_kw = problem.fixed_kw + problem.flexible_min_kw, problem.fixed_kw + problem.flexible_max_kw
        self._reach = GridBounds(np.maximum(lowest_kw, limits_kw[0]), np.minimum(highest_kw, limits_kw[1]))
        self._grid = _add_power_balance(problem, GridBounds(lowest_kw, highest_kw))
        add_trade_rules(problem)
        _add_shared_units(problem)
        self._quota_rows = _add_quotas(problem, self._grid.positive)
        if peak:
            problem.peak_room_kw = add_peak_charge(problem, peak, self._grid.positive)
        self._profiles = ProfileRows(problem)
        self._solver, self._search_seconds = Solver(problem.program, solver_seconds), search_seconds
        self._schedule_rows: Indices | None = None

    def plan(self, schedule: GridBounds | None = None, profiles_kw: Mapping[str, Floats] | None = None) -> Plan:
        """The arguments and the plan cover the horizon's near slots."""
        problem = self._problem
        whole_kw = {name: np.pad(kw, (0, problem.slots - len(kw)), "mean") for name, kw in (profiles_kw or {}).items()}
        self._profiles.hold(whole_kw, self._solver)
        if schedule is not None and self._schedule_rows is None:
            self._schedule_rows = _add_schedule(problem, self._grid)
        if self._schedule_rows is not None:
            bounds = (schedule or GridBounds(np.empty(0), np.empty(0))).for_slots(problem.slots)
            self._solver.set_row_bounds(self._schedule_rows, bounds.min_kw, bounds.max_kw)
        solution, asked = self._solver.solve(GOOD_ENOUGH * problem.price_scale, self._search_seconds), None
        if schedule is not None:
            prices = solution.row_duals[self._schedule_rows] / problem.horizon.hours
            pull = np.where(np.abs(prices) > SAME_PRICE_SHARE * problem.price_scale, np.sign(prices), 0)
            asked = FleetAsk(schedule, pull, profiles_kw or {})
        return self._read(solution, asked).near()

    def _read(self, solution: Solution, asked: FleetAsk | None) -> Plan:
        problem, room_kw = self._problem, self._problem.peak_room_kw(solution)
        notes, devices = list(problem.notes), {name: read(solution) for name, read in self._readers.items()}
        prices, hours = -solution.row_duals[self._quota_rows], problem.horizon.hours
        prices = np.where(prices > SAME_PRICE_SHARE * problem.price_scale, prices, 0)
        quota_prices = list(zip(problem.horizon.quotas, prices.tolist(), strict=True))
        if solution.unproven > 0:
            notes.append("the search ran out of time, so a cheaper plan may exist")
        return Plan(
            horizon=problem.horizon,
            grid_kw=solution.net(self._grid),
            reach=replace(self._reach, max_kw=np.minimum(self._reach.max_kw, room_kw)),
            limits=problem.limits,
            peak_room_kw=room_kw,
            devices=within_circuits(devices, problem.circuits, self._clipped, solution),
            cost=solution.objective - problem.penalties(solution) - problem.ties.total(solution),
            shortfalls=problem.shortfalls(solution),
            surcharge=sum((price * q.hours / hours for q, price in quota_prices), np.zeros(problem.slots)),
            is_rationed=any(0 < price < 0.99 * q.surcharge for q, price in quota_prices),
            circuits=problem.circuits,
            notes=tuple(notes),
            asked=asked,
            marginal_price=solution.row_duals[problem.balance] / problem.horizon.hours,
        )


def _add_power_balance(problem: Problem, reach: GridBounds) -> Signed:
    """import - export - consumers + producers = fixed consumption"""
    horizon, program, min_kw, max_kw = problem.horizon, problem.program, problem.limits.min_kw, problem.limits.max_kw
    buy, sell = horizon.import_price * horizon.hours, horizon.export_price * horizon.hours
    # A bound that the devices could just reach would take a part of the balance's price.
    lowest_kw, highest_kw = (
        np.where(sign * kw > 0, kw + sign * _SLACK_KW, 0) for sign, kw in ((-1, reach.min_kw), (1, reach.max_kw))
    )
    problem.grid = grid = program.signed(lowest_kw, highest_kw, buy, -sell)
    problem.ties.add(grid.positive, problem.ties.import_price * horizon.hours)
    problem.balance = program.rows(problem.slots, problem.fixed_kw, problem.fixed_kw)
    program.add(problem.balance, grid)
    for parts, sign in (problem.consumers, -1), (problem.producers, 1):
        for slots, variables, kw in parts:
            program.add(problem.balance[slots], variables, np.multiply(sign, kw))
    program.keep_one_way(grid, sell > buy)
    if (sell > buy).any():
        # Only what is produced can be exported. That keeps the relaxation from selling what it buys.
        rows = program.rows(problem.slots, -np.inf, np.maximum(-problem.fixed_kw, 0))
        program.add(rows, grid.negative)
        for slots, variables, kw in problem.producers:
            program.add(rows[slots], variables, np.negative(kw))
    for name, part, limit_kw, most_kw in (
        (IMPORT_LIMIT, grid.positive, max_kw, reach.max_kw),
        (EXPORT_LIMIT, grid.negative, -min_kw, -reach.min_kw),
    ):
        if len(at := np.flatnonzero(most_kw > limit_kw)):
            rows = program.rows(len(at), -np.inf, limit_kw[at])
            program.add(rows, part[at])
            program.add(rows, problem.power_miss(name, GRID_LIMIT_WEIGHT, MISSED_BY)[at], -1)
    if len(at := np.flatnonzero(reach.min_kw < min_kw)) and (problem.fixed_kw < min_kw).any():
        # Exporting more than the home would at rest costs extra, or a battery would be cycled to burn the surplus.
        rows = program.rows(len(at), -np.inf, -np.minimum(problem.fixed_kw, min_kw)[at])
        program.add(rows, grid.negative[at])
        program.add(rows, problem.power_miss("export beyond the surplus", GRID_LIMIT_WEIGHT, MISSED_BY)[at], -1)
    return grid


def _add_quotas(problem: Problem, imports: Indices) -> Indices:
    """import in the hours that count - excess <= what is left"""
    program, quotas = problem.program, problem.horizon.quotas
    if not quotas:
        return np.empty(0, dtype=np.intp)
    rows = program.rows(len(quotas), -np.inf, [quota.left_kwh for quota in quotas])
    program.add(rows, program.variables(len(quotas), cost=[quota.surcharge for quota in quotas]), -1)
    for row, quota in zip(rows[:, None], quotas, strict=True):
        program.add_sum(row, imports[quota.hours > 0], quota.hours[quota.hours > 0])
    return rows


def _add_shared_units(problem: Problem) -> None:
    """The shares of a slot in which one compressor serves its rooms and its tank come to 1 at most.

    Under thermostats the unit puts its tank first by itself, and makes up for that.
    """
    for names in problem.shared_units:
        most_kw = [problem.parts[name].reach_kw[1].max() for name in names]
        if all(most_kw) and not problem.horizon.thermostats.keys() & set(names):
            rows = problem.program.rows(problem.slots, -np.inf, 1)
            for name, kw in zip(names, most_kw, strict=True):
                problem.parts[name].add_power(problem.program, rows, 1 / kw)
            words = "{amount} hours too few for both, from {time}"
            problem.program.add(rows, problem.power_miss(" and ".join(names), GRID_LIMIT_WEIGHT, words), -1)


def _add_schedule(problem: Problem, grid: Signed) -> Indices:
    """min <= grid + miss below - miss above <= max. Later bounds will be redrawn, so they weigh less."""
    weights = np.where(np.arange(problem.slots) < _FIRM_SLOTS, SCHEDULE_WEIGHT, LOOKAHEAD_WEIGHT)
    rows = problem.program.rows(problem.slots, -np.inf, np.inf)
    problem.program.add(rows, grid)
    for name, sign in (SCHEDULE_MINIMUM, 1), (SCHEDULE_MAXIMUM, -1):
        problem.program.add(rows, problem.power_miss(name, weights, MISSED_BY), sign)
    return rows
