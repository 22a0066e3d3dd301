"""Solves a program with HiGHS: relax, round, and search with integers only if the rounding left a gap."""

from dataclasses import replace

import highspy
import numpy as np

from sparse_lp.program import NEGLIGIBLE, Fixing, Floats, Indices, Program, Solution

_OPTIMAL = highspy.HighsModelStatus.kOptimal


class SolverError(RuntimeError):
    """HiGHS ended without an optimal solution."""


class Solver:
    """The program may gain rows and variables between solves, and the next solve starts from the last."""

    def __init__(self, program: Program, time_limit_s: float) -> None:
        self._program, self._time_limit_s = program, time_limit_s
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("threads", 1)
        # These programs have little for presolve to remove: it costs more time than it saves.
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self._loaded = 0, 0, 0
        self._bounds = np.empty((2, 0))
        self._narrowed: list[Indices] = []

    def solve(self, good_enough: float = 0.0, search_seconds: float = 0.0) -> Solution:
        """A solution within `good_enough` of the relaxation's is not improved on."""
        self._load()
        self._widen()
        relaxed = self._run()
        try:
            best = self._rounded(relaxed, good_enough)
        except SolverError:
            # A choice has counted on a flow in both directions at once.
            self._widen()
            best = self._rounded(self._made_one_way(self._run()), good_enough)
        if search_seconds > 0 and best.objective - relaxed.objective > good_enough:
            return self._searched(best, relaxed.objective, good_enough, search_seconds)
        return best

    def solve_with(self, fixing: Fixing) -> Solution:
        """Keep the last solution's choices, and narrow some variables more."""
        self._narrow(fixing)
        return self._made_one_way(self._run())

    def set_row_bounds(self, rows: Indices, lower: Floats, upper: Floats) -> None:
        self._load()
        blocks = np.concatenate(self._program.row_blocks, axis=1)
        blocks[:, rows] = lower, upper
        self._program.row_blocks[:] = [blocks]
        self._loaded = self._loaded[0], 1, self._loaded[2]
        self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), lower, upper)  # type: ignore[attr-defined]

    def _rounded(self, best: Solution, good_enough: float) -> Solution:
        for choice in self._program.choices:
            best = self._best_rounding(choice.roundings(best), best, good_enough / 4)
        return self._made_one_way(best)

    def _best_rounding(self, fixings: list[Fixing], relaxed: Solution, good_enough: float) -> Solution:
        found: list[tuple[Solution, Fixing]] = []
        for fixing in fixings:
            self._narrow(fixing)
            values = relaxed.values[fixing.variables]
            if np.all((fixing.lower - NEGLIGIBLE <= values) & (values <= fixing.upper + NEGLIGIBLE)):
                return relaxed
            try:
                found.append((self._run(), fixing))
            except SolverError:
                continue
            if found[-1][0].objective - relaxed.objective <= good_enough:
                break
        if not found:
            raise SolverError("no rounding of a discrete choice could be solved")
        best, fixing = min(found, key=lambda pair: pair[0].objective)
        self._narrow(fixing)
        return best

    def _made_one_way(self, solution: Solution) -> Solution:
        """One quantity at a time: a part may belong to two, and closing both at once can leave no way."""
        while True:
            for quantity, _ in self._program.one_way:
                positive, negative = solution.values[quantity.positive], solution.values[quantity.negative]
                weaker = np.where(positive < negative, quantity.positive, quantity.negative)
                if len(closed := weaker[np.minimum(positive, negative) > NEGLIGIBLE]):
                    break
            else:
                return solution
            # Keeping the net direction leaves the net flow feasible.
            self._narrow(Fixing(closed, np.zeros(len(closed)), np.zeros(len(closed))))
            solution = self._run()

    def _searched(self, rounded: Solution, bound: float, good_enough: float, seconds: float) -> Solution:
        exact = self._program.copy()
        for choice in exact.choices:
            choice.make_exact(exact, rounded.values)
        _add_directions(exact, self._bounds[1], rounded.values)
        if not exact.integers:
            return rounded
        integers, start = (np.concatenate(part) for part in zip(*exact.integers, strict=True))
        search = Solver(exact, self._time_limit_s)
        found, searched_bound, finished = search._branch(integers, start, good_enough, seconds)
        best = rounded
        if found is not None:
            try:
                # Solving again with the integers fixed gives the duals, which a search does not.
                best = min(best, search.solve_with(Fixing(integers, found, found)), key=lambda s: s.objective)
            except SolverError:
                finished = False
        return best if finished else replace(best, unproven=best.objective - max(bound, searched_bound))

    def _branch(
        self, integers: Indices, start: Floats, gap: float, seconds: float
    ) -> tuple[Floats | None, float, bool]:
        highs, count, columns = self._highs, len(integers), integers.astype(np.int32)
        self._load()
        highs.changeColsIntegrality(count, columns, np.ones(count, dtype=np.uint8))
        for option, value in ("presolve", "on"), ("mip_abs_gap", gap), ("mip_rel_gap", 1e-6), ("time_limit", seconds):
            highs.setOptionValue(option, value)
        highs.setSolution(count, columns, start)
        highs.run()
        solution = highs.getSolution()
        found = np.array(solution.col_value)[integers].round() if solution.value_valid else None
        outcome = found, highs.getInfo().mip_dual_bound, highs.getModelStatus() == _OPTIMAL
        highs.changeColsIntegrality(count, columns, np.zeros(count, dtype=np.uint8))
        return outcome

    def _run(self) -> Solution:
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + self._time_limit_s)
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kUnknown:
            # Penalties and ties lie ten orders apart, which can leave the simplex stuck where presolve is not.
            highs.clearSolver()
            highs.setOptionValue("presolve", "on")
            highs.run()
            highs.setOptionValue("presolve", "off")
        if (status := highs.getModelStatus()) != _OPTIMAL:
            raise SolverError(f"HiGHS found no solution: {highs.modelStatusToString(status)}")
        found = highs.getSolution()
        return Solution(np.array(found.col_value), np.array(found.row_dual), highs.getObjectiveValue())

    def _narrow(self, fixing: Fixing) -> None:
        self._narrowed.append(fixing.variables)
        self._set_bounds(fixing.variables, fixing.lower, fixing.upper)

    def _widen(self) -> None:
        if self._narrowed:
            variables, self._narrowed = np.unique(np.concatenate(self._narrowed)), []
            self._set_bounds(variables, *self._bounds[:, variables])

    def _set_bounds(self, variables: Indices, lower: Floats, upper: Floats) -> None:
        order = np.argsort(variables)
        self._highs.changeColsBounds(len(order), variables[order].astype(np.int32), lower[order], upper[order])

    def _load(self) -> None:
        """Pass on what is new. New entries may only be in new rows."""
        program, highs, nothing = self._program, self._highs, np.empty(0, dtype=np.int32)
        columns_loaded, rows_loaded, entries_loaded = self._loaded
        self._loaded = len(program.column_blocks), len(program.row_blocks), len(program.entries)
        statuses = []
        if new_columns := program.column_blocks[columns_loaded:]:
            lower, upper, cost = np.concatenate(new_columns, axis=1)
            self._bounds = np.concatenate([self._bounds, [lower, upper]], axis=1)
            statuses.append(highs.addCols(len(cost), cost, lower, upper, 0, nothing, nothing, np.empty(0)))
        if new_rows := program.row_blocks[rows_loaded:]:
            lower, upper = np.concatenate(new_rows, axis=1)
            rows, columns, values = (np.concatenate(p) for p in zip(*program.entries[entries_loaded:], strict=True))
            order = np.argsort(rows, kind="stable")
            starts = np.searchsorted(rows[order], np.arange(program.row_count - len(lower), program.row_count))
            matrix = starts.astype(np.int32), columns[order].astype(np.int32), values[order]
            statuses.append(highs.addRows(len(lower), lower, upper, len(order), *matrix))
        if highspy.HighsStatus.kError in statuses:
            raise SolverError("HiGHS refused the program: a bound or coefficient is not a usable number")


def _add_directions(program: Program, upper: Floats, values: Floats) -> None:
    """positive <= its bound * forward, and negative <= its bound * (1 - forward)"""
    for quantity, tempting in program.one_way:
        if tempting is not None and tempting.any():
            positive, negative = quantity.positive[tempting], quantity.negative[tempting]
            forward = program.binaries(values[positive] > values[negative])
            for part, bound, slope in (positive, 0, -upper[positive]), (negative, upper[negative], upper[negative]):
                rows = program.rows(len(part), -np.inf, bound)
                program.add(rows, part)
                program.add(rows, forward, slope)
