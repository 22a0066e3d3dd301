"""Collects blocks of variables and rows, and hands them to HiGHS as one sparse matrix."""

from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

_NEGLIGIBLE = 1e-6


class SolverError(RuntimeError):
    """HiGHS ended without an optimal solution."""


@dataclass(frozen=True)
class Signed:
    """A quantity of either sign, as two non-negative parts that can carry different costs."""

    positive: Indices
    negative: Indices


@dataclass(frozen=True)
class Solution:
    values: Floats
    row_duals: Floats
    objective: float

    def net(self, quantity: Signed) -> Floats:
        return self.values[quantity.positive] - self.values[quantity.negative]


class Program:
    """A minimisation."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._entries: list[tuple[Indices, Indices, Floats]] = []
        self._one_way: list[Signed] = []
        self._column_count = self._row_count = 0

    def variables(
        self, count: int, lower: ArrayLike = 0.0, upper: ArrayLike = np.inf, cost: ArrayLike = 0.0
    ) -> Indices:
        self._columns.append(_block(count, lower, upper, cost))
        self._column_count += count
        return np.arange(self._column_count - count, self._column_count)

    def signed(self, lower: Floats, upper: Floats, positive_cost: ArrayLike, negative_cost: ArrayLike) -> Signed:
        return Signed(
            self.variables(len(lower), np.maximum(lower, 0), np.maximum(upper, 0), positive_cost),
            self.variables(len(lower), np.maximum(-upper, 0), np.maximum(-lower, 0), negative_cost),
        )

    def rows(self, count: int, lower: ArrayLike, upper: ArrayLike) -> Indices:
        self._rows.append(_block(count, lower, upper))
        self._row_count += count
        return np.arange(self._row_count - count, self._row_count)

    def add(self, rows: Indices, variables: Indices | Signed, coefficient: ArrayLike = 1.0) -> None:
        """Put the i-th variable into the i-th row. A variable may enter a row only once."""
        if isinstance(variables, Signed):
            self.add(rows, variables.positive, coefficient)
            self.add(rows, variables.negative, np.negative(coefficient))
        else:
            self._entries.append((rows, variables, _block(len(rows), coefficient)[0]))

    def keep_one_way(self, quantity: Signed) -> None:
        """Forbid both parts of `quantity` to be above zero at once. Its range must include zero."""
        self._one_way.append(quantity)

    def solve(self, time_limit_s: float) -> Solution:
        highs = self._load(time_limit_s)
        while True:
            highs.run()
            if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
                raise SolverError(f"HiGHS found no solution: {highs.modelStatusToString(status)}")
            found = highs.getSolution()
            values = np.array(found.col_value)
            closed = self._weaker_directions(values)
            if not len(closed):
                return Solution(values, np.array(found.row_dual), highs.getObjectiveValue())
            # Keeping the net direction leaves the net flow feasible, and the re-solve starts warm.
            highs.changeColsBounds(len(closed), closed, np.zeros(len(closed)), np.zeros(len(closed)))

    def _weaker_directions(self, values: Floats) -> NDArray[np.int32]:
        closed = [np.empty(0, dtype=np.intp)]
        for quantity in self._one_way:
            positive, negative = values[quantity.positive], values[quantity.negative]
            weaker = np.where(positive < negative, quantity.positive, quantity.negative)
            closed.append(weaker[np.minimum(positive, negative) > _NEGLIGIBLE])
        return np.sort(np.concatenate(closed)).astype(np.int32)

    def _load(self, time_limit_s: float) -> highspy.Highs:
        lower, upper, cost = np.concatenate(self._columns, axis=1)
        row_lower, row_upper = np.concatenate(self._rows, axis=1)
        rows, columns, coefficients = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        order = np.argsort(columns, kind="stable")
        starts = np.searchsorted(columns[order], np.arange(self._column_count))
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 1)
        # These programs have little for presolve to remove: it costs more time than it saves.
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("time_limit", time_limit_s)
        status = highs.passModel(
            self._column_count, self._row_count, len(order),
            int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0,
            cost, lower, upper, row_lower, row_upper,
            starts.astype(np.int32), rows[order].astype(np.int32), coefficients[order],
            np.zeros(self._column_count, dtype=np.int32),
        )  # fmt: skip
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the program: a bound or coefficient is not a usable number")
        return highs


def _block(count: int, *fields: ArrayLike) -> Floats:
    block = np.empty((len(fields), count))
    for row, field in zip(block, fields, strict=True):
        row[:] = field
    return block
