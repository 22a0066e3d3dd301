"""The heating load of Nakabi and Toivanen's paper: fuzzy rules from price and temperature. Prices are in cents.

Its only state is the last hour's load. It has no thermal mass, so it shifts nothing.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hearth_runtime.slots import Floats

_GAPS_K, _LOADS_KW = np.arange(-20.0, 20), np.arange(350) / 100
_TEMPERATURES = (-25, -25, 5), (-25, 5, 20), (5, 20, 25), (20, 36, 36)
# The set of the new load, from very low to very high: by price likewise, and then by very cold, cold and mild.
_RULES = np.array([[4, 3, 2], [4, 3, 1], [4, 3, 0], [3, 2, 0], [2, 1, 0]])

Corner = Floats | float


@dataclass(frozen=True)
class FuzzyHomes:
    tolerance: Floats
    size: Floats
    offset_k: Floats

    @classmethod
    def draw(cls, count: int, rng: np.random.Generator) -> "FuzzyHomes":
        return cls(rng.uniform(0.7, 1, count), rng.uniform(0, 0.4, count), rng.uniform(1, 3, count))

    def indoor_c(self, previous_kw: Floats, outdoor_c: float) -> Floats:
        """NaN where no rule fires. The last axis is the homes, here and below."""
        size, load_kw, outdoor_c = self.size, previous_kw.clip(0, 3.49), min(max(outdoor_c, -25), 35.5)
        low, high = _triangle(load_kw, 0, 0, 1 + size), _triangle(load_kw, 1 + size, 3.5, 3.5)
        medium = _triangle(load_kw, 0, 1 + size, 1.5 + size)
        _, cold, mild, hot = (_triangle(outdoor_c, *corners) for corners in _TEMPERATURES)
        negative = np.minimum(np.maximum(medium, high), cold)
        neutral = np.maximum(np.maximum(low, mild), np.minimum(medium, hot))
        return outdoor_c - _centroid(_GAPS_K, self._gap_sets, [negative, neutral, np.minimum(high, hot)])

    def next_kw(self, previous_kw: Floats, price: Floats | float, outdoor_c: float) -> Floats:
        indoor_c, price = self.indoor_c(previous_kw, outdoor_c).clip(-25, 35.5), np.clip(price, 0, 40.45)
        *warmths, hot = (_triangle(indoor_c, *corners) for corners in _TEMPERATURES)
        a, b, c, d = (cents + self.tolerance for cents in (2.4, 3, 3.75, 6))
        dearness = [_triangle(price, *at) for at in ((0, 0, a), (0, a, b), (a, b, c), (b, c, d), (c, 40.5, 40.5))]
        strengths = [hot * (level == 0) for level in range(5)]
        for (by_price, by_warmth), level in np.ndenumerate(_RULES):
            strengths[level] = np.maximum(strengths[level], np.minimum(dearness[by_price], warmths[by_warmth]))
        load_kw = _centroid(_LOADS_KW, self._load_sets, strengths)
        return np.where(np.isnan(load_kw), previous_kw, load_kw)

    @cached_property
    def _gap_sets(self) -> list[Floats]:
        middle = self.offset_k[:, None]
        return [_triangle(_GAPS_K, *at) for at in ((-20, -20, middle), (-20, middle, 20), (middle, 20, 20))]

    @cached_property
    def _load_sets(self) -> list[Floats]:
        a, b, c = (kw + self.size[:, None] for kw in (1, 1.5, 2.5))
        return [
            _triangle(_LOADS_KW, *at) for at in ((0, 0, 0.05), (0, 0.05, a), (0.05, a, b), (a, b, c), (b, 3.5, 3.5))
        ]


def _triangle(x: Corner, left: Corner, top: Corner, right: Corner) -> Floats:
    rising = 1 - np.subtract(top, x) / np.maximum(np.subtract(top, left), 1e-12)
    falling = 1 - np.subtract(x, top) / np.maximum(np.subtract(right, top), 1e-12)
    return np.asarray(np.clip(np.minimum(rising, falling), 0, 1))


def _centroid(grid: Floats, sets: list[Floats], strengths: list[Floats]) -> Floats:
    """Of the sets, each cut off at its strength, and straight between the grid's points."""
    shape = np.zeros((*np.broadcast_shapes(*(each.shape for each in strengths)), len(grid)))
    for members, strength in zip(sets, strengths, strict=True):
        np.maximum(shape, np.minimum(members, strength[..., None]), out=shape)
    area, moment = np.ones(len(grid)), grid.copy()
    area[[0, -1]], third = 0.5, (grid[1] - grid[0]) / 3
    moment[0], moment[-1] = (grid[0] + third) / 2, (grid[-1] - third) / 2
    return np.asarray(shape @ moment / np.where((total := shape @ area) > 0, total, np.nan))
