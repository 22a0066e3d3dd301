"""Tabular Q-learning for many customers at once. A state is a step of the day, and an action a price level."""

import numpy as np
from numpy.typing import NDArray

from hearth_runtime.slots import Floats

Levels = NDArray[np.intp]


class QTable:
    def __init__(self, customers: int, is_offered: NDArray[np.bool_], discount: float, least_rate: float) -> None:
        """`is_offered` is by level and state. A value is the mean of what was seen, until `least_rate` is more."""
        self._is_offered, self._discount, self._least_rate = is_offered.T, discount, least_rate
        self.values = np.full((customers, *self._is_offered.shape), -np.inf)
        self.visits = np.zeros(self.values.shape, np.int32)
        self._days, self._last_tried = 0, np.zeros_like(self.visits)

    @property
    def best(self) -> Levels:
        """By customer and state."""
        return np.asarray(self.values.argmax(axis=-1))

    def choose(self, exploring_share: float, rng: np.random.Generator) -> Levels:
        """Epsilon-greedy. Exploring takes a level that was tried longest ago, and goes on until each has been tried."""
        tried_on = np.where(self._is_offered, self._last_tried, np.iinfo(np.int32).max)
        first = rng.integers(tried_on.shape[-1], size=(*tried_on.shape[:2], 1))
        is_oldest = tried_on == (earliest := tried_on.min(axis=-1, keepdims=True))
        later = is_oldest & (np.arange(tried_on.shape[-1]) >= first)
        explored = np.where(later.any(axis=-1), later.argmax(axis=-1), is_oldest.argmax(axis=-1))
        return np.where((rng.random(explored.shape) < exploring_share) | (earliest[..., 0] == 0), explored, self.best)

    def learn(self, levels: Levels, rewards: Floats) -> None:
        """One day, by customer and state. NaN is a reward that was not seen. The day's last state has no next."""
        later = np.nan_to_num(self.values.max(axis=-1), neginf=0.0)[:, 1:]
        customer, state = np.nonzero(np.isfinite(rewards))
        target = (rewards + self._discount * np.pad(later, ((0, 0), (0, 1))))[customer, state]
        at = customer, state, levels[customer, state]
        self._days += 1
        self._last_tried[at] = self._days
        self.visits[at] += 1
        held = np.where(self.visits[at] > 1, self.values[at], 0.0)
        self.values[at] = held + np.maximum(1 / self.visits[at], self._least_rate) * (target - held)
