"""Values that each hold from a start to an end, as files and feeds give them. There may be gaps between them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hearth_runtime.slots import SLOT_SECONDS, Floats

Quantity = Literal["price", "load_kw", "outdoor_c", "solar_w_m2"]
"""A price is in the currency's main unit per kWh."""


@dataclass(frozen=True)
class Intervals:
    """Epoch seconds, in rising order and without overlap. Every value is finite."""

    starts: Floats
    ends: Floats
    values: Floats

    @classmethod
    def of_rows(cls, rows: Iterable[tuple[float, float, float]]) -> "Intervals":
        return cls(*np.array(sorted(rows), dtype=float).reshape(-1, 3).T)

    def __len__(self) -> int:
        return len(self.starts)

    def slot_means(self, first_slot: int, count: int) -> Floats:
        """NaN for a slot of which less than half is covered."""
        if not len(self):
            return np.full(count, np.nan)
        slot_edges = np.arange(first_slot, first_slot + count + 1) * float(SLOT_SECONDS)
        edges = np.stack([self.starts, self.ends], axis=1).ravel()

        def in_each_slot(amounts: Floats) -> Floats:
            by_edge: Floats = np.interp(slot_edges, edges, np.repeat(np.append(0, np.cumsum(amounts)), 2)[1:-1])
            return np.diff(by_edge)

        seconds = in_each_slot(self.ends - self.starts)
        means = in_each_slot(self.values * (self.ends - self.starts)) / np.maximum(seconds, 1)
        return np.where(seconds >= SLOT_SECONDS / 2, means.round(8), np.nan)

    def slots(self) -> tuple[int, Floats]:
        """The first slot, and `slot_means` from there to the last."""
        first_slot = int(self.starts[0] // SLOT_SECONDS)
        return first_slot, self.slot_means(first_slot, math.ceil(self.ends[-1] / SLOT_SECONDS) - first_slot)
