"""Collects the variables, rows and discrete choices of a minimisation, in blocks."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

NEGLIGIBLE = 1e-6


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
    unproven: float = 0.0
    """How much lower the optimum may be, when a search ran out of time."""

    def net(self, quantity: Signed) -> Floats:
        return self.values[quantity.positive] - self.values[quantity.negative]


@dataclass(frozen=True)
class Fixing:
    variables: Indices
    lower: Floats
    upper: Floats


class Choice(Protocol):
    """A discrete decision. The program holds it relaxed, so that it costs integers only if rounding does badly."""

    def roundings(self, relaxed: Solution) -> list[Fixing]:
        """Ways to settle it, the most promising first, all on the same variables."""

    def make_exact(self, program: "Program", values: Floats) -> None:
        """Add the integers and rows that state it exactly. `values` is a solution in which it is settled."""


class Program:
    def __init__(self) -> None:
        self.column_blocks: list[Floats] = []
        self.row_blocks: list[Floats] = []
        self.entries: list[tuple[Indices, Indices, Floats]] = []
        self.one_way: list[tuple[Signed, Mask | None]] = []
        self.choices: list[Choice] = []
        self.integers: list[tuple[Indices, Floats]] = []
        """With the values to start a search from."""
        self.column_count = self.row_count = 0

    def copy(self) -> "Program":
        twin = Program()
        vars(twin).update({key: list(value) if isinstance(value, list) else value for key, value in vars(self).items()})
        return twin

    def variables(
        self, count: int, lower: ArrayLike = 0.0, upper: ArrayLike = np.inf, cost: ArrayLike = 0.0
    ) -> Indices:
        self.column_blocks.append(_block(count, lower, upper, cost))
        self.column_count += count
        return np.arange(self.column_count - count, self.column_count)

    def add_cost(self, variables: Indices, cost: ArrayLike) -> None:
        """For variables that one call has made, and no solver has loaded yet."""
        first = self.column_count
        for block in reversed(self.column_blocks):
            first -= block.shape[1]
            if (variables >= first).all():
                block[2, variables - first] += cost
                return

    def binaries(self, start: Mask) -> Indices:
        variables = self.variables(len(start), upper=1)
        self.integers.append((variables, start.astype(float)))
        return variables

    def signed(self, lower: Floats, upper: Floats, positive_cost: ArrayLike, negative_cost: ArrayLike) -> Signed:
        return Signed(
            self.variables(len(lower), np.maximum(lower, 0), np.maximum(upper, 0), positive_cost),
            self.variables(len(lower), np.maximum(-upper, 0), np.maximum(-lower, 0), negative_cost),
        )

    def rows(self, count: int, lower: ArrayLike, upper: ArrayLike) -> Indices:
        self.row_blocks.append(_block(count, lower, upper))
        self.row_count += count
        return np.arange(self.row_count - count, self.row_count)

    def add(self, rows: Indices, variables: Indices | Signed, coefficient: ArrayLike = 1.0) -> None:
        """Put the i-th variable into the i-th row. A variable may enter a row only once."""
        if isinstance(variables, Signed):
            self.add(rows, variables.positive, coefficient)
            self.add(rows, variables.negative, np.negative(coefficient))
        else:
            self.entries.append((rows, variables, _block(len(rows), coefficient)[0]))

    def add_sum(self, row: Indices, variables: Indices, coefficient: ArrayLike = 1.0) -> None:
        """Put all the variables into one row."""
        self.add(np.repeat(row, len(variables)), variables, coefficient)

    def keep_one_way(self, quantity: Signed, tempting: Mask | None = None) -> None:
        """Forbid both parts to be above zero at once. `tempting` marks where that could pay, for a search to decide."""
        self.one_way.append((quantity, tempting))


def _block(count: int, *fields: ArrayLike) -> Floats:
    block = np.empty((len(fields), count))
    for row, field in zip(block, fields, strict=True):
        row[:] = field
    return block
