"""Households that answer incentives: the paper's, and ones that keep to no formula."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple, Protocol

import numpy as np

from hearth_runtime.slots import Floats

SEASONS, DAY_TYPES, SKIES, PERIODS = 4, 2, 4, 4
CONTEXTS = SEASONS * DAY_TYPES * SKIES * PERIODS
_BEST_C, _MOST_SHARE, _NOISE_KW = 26.0, 0.6, 0.02


class EventHour(NamedTuple):
    """One hour's event."""

    start: float
    outdoor_c: float
    sky: int
    baseline_kw: Floats

    @property
    def context(self) -> int:
        time = datetime.fromtimestamp(self.start, UTC)
        parts = time.month % 12 // 3, time.weekday() >= 5, self.sky, time.hour // 6
        return int(np.ravel_multi_index(parts, (SEASONS, DAY_TYPES, SKIES, PERIODS)))


class Responders(Protocol):
    usual_kw: Floats

    def expected_kw(self, occasion: EventHour, rate: Floats, slope: Floats) -> Floats:
        """Homes are the last axis."""

    def live_through(self, occasion: EventHour, rate: Floats, slope: Floats, rng: np.random.Generator) -> Floats:
        """The metered reductions. A rate of NaN is no offer."""


@dataclass
class PaperHomes:
    """Each home minds a reduction R by beta R^2 / 2 + alpha R, with a pair of its own in each context."""

    usual_kw: Floats
    alpha: Floats
    beta: Floats
    strain: Floats

    @classmethod
    def draw(cls, count: int, rng: np.random.Generator) -> "PaperHomes":
        alpha, beta = rng.uniform(0, 5, (CONTEXTS, count)), rng.uniform(10, 15, (CONTEXTS, count))
        return cls(rng.uniform(2.5, 5, count), alpha, beta, rng.uniform(0, 1, (2, count)))

    def expected_kw(self, occasion: EventHour, rate: Floats, slope: Floats) -> Floats:
        factors = 1 + self.strain * abs(occasion.outdoor_c - _BEST_C) / _BEST_C
        alpha, beta = self.alpha[occasion.context] * factors[0], self.beta[occasion.context] * factors[1]
        wanted_kw = (rate - alpha) / np.maximum(beta - 2 * slope, 1e-9)
        return np.asarray(np.nan_to_num(wanted_kw).clip(0, _MOST_SHARE * occasion.baseline_kw))

    def live_through(self, occasion: EventHour, rate: Floats, slope: Floats, rng: np.random.Generator) -> Floats:
        return self.expected_kw(occasion, rate, slope) + rng.normal(0, _NOISE_KW, len(self.usual_kw))


@dataclass
class StubbornHomes:
    """Each home turns two loads off outright, once the pay passes its threshold for that load.

    Cold and the evening raise the thresholds, events tire a home for days, some homes now and then overlook an offer,
    and some never take one.
    """

    usual_kw: Floats
    shares: Floats
    thresholds: Floats
    chill: Floats
    evening: Floats
    tiring: Floats
    attention: Floats
    weariness: float = 0.0
    last_event: float = 0.0

    @classmethod
    def draw(cls, count: int, rng: np.random.Generator) -> "StubbornHomes":
        shares, thresholds = rng.uniform(0.15, 0.4, (2, count)), rng.uniform([[6], [11]], [[14], [19]], (2, count))
        chill, evening, tiring = (rng.uniform(0, most, count) for most in (0.1, 2, 0.25))
        attention = rng.choice([0, 0.8, 1], count, p=[0.15, 0.15, 0.7])
        usual_kw = rng.uniform(2.5, 5, count)
        tires = rng.random(count) < 0.6
        return cls(usual_kw, shares, thresholds, chill, evening, tiring * tires, attention)

    def expected_kw(self, occasion: EventHour, rate: Floats, slope: Floats) -> Floats:
        is_evening = 17 <= occasion.start // 3600 % 24 < 22
        raised = self.chill * max(15 - occasion.outdoor_c, 0) + self.evening * is_evening
        reduction_kw = np.zeros(np.broadcast_shapes(rate.shape, self.usual_kw.shape))
        for load_kw, threshold in zip(self.shares * occasion.baseline_kw, self.thresholds + raised, strict=True):
            above = np.nan_to_num(rate + slope * (reduction_kw + load_kw) - threshold, nan=-np.inf)
            reduction_kw += load_kw * np.clip(0.5 + above, 0, 1)
        return np.asarray(self.attention * reduction_kw / (1 + self.tiring * self._weariness_at(occasion.start)))

    def live_through(self, occasion: EventHour, rate: Floats, slope: Floats, rng: np.random.Generator) -> Floats:
        noticed = (rng.random(len(self.usual_kw)) < self.attention) / np.maximum(self.attention, 1e-9)
        reduction_kw = noticed * self.expected_kw(occasion, rate, slope)
        self.weariness, self.last_event = self._weariness_at(occasion.start) + 1, occasion.start
        return np.asarray(reduction_kw + rng.normal(0, 2 * _NOISE_KW, len(self.usual_kw)))

    def _weariness_at(self, epoch: float) -> float:
        return float(self.weariness * np.exp((self.last_event - epoch) / (2 * 86400)))
