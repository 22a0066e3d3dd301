"""Generates load profiles: rate the actions, choose one, estimate the next state, and repeat, for all rows at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hearth_runtime.slots import Floats
from protocol.models.devices.batch import Batch
from protocol.models.devices.model import Actions, DeviceModel, Singles
from protocol.models.devices.policies import Choice, Policy, nearest

CHECKED_SLOTS = 24
"""A profile is of use if it is sound for this long. What comes later is planned again before it counts."""
# How many slots each attempt at one dead end goes back, and whether it takes the way that the ratings point to.
_RETREATS = np.array([1, 1, 2, 3, 4, 8, 16, 6, 32, 12])
_AS_HINTED = np.array([1, -1, 1, -1, 1, 1, 1, -1, 1, -1], dtype=np.int8)
_MOST_STEPS_A_SLOT = 4

Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Profiles:
    actions: Actions
    power_kw: Floats
    states: Singles
    """By row, at the start and after each slot."""
    sound_slots: Rows
    """For each row, the slots before its first dead end. At one, it goes on with the action that is rated highest."""

    @property
    def usable(self) -> NDArray[np.bool_]:
        return self.sound_slots >= min(CHECKED_SLOTS, self.actions.shape[1])


def generate(
    model: DeviceModel, batch: Batch, policy: Policy, backs_out: bool = True, buffers: Singles | None = None
) -> Profiles:
    """`buffers` replace the manifest's."""
    walk = _Walk(model, batch, model.ranges.buffer if buffers is None else buffers)
    steps, spare_steps = 0, (_MOST_STEPS_A_SLOT - 1) * batch.slots * backs_out
    while len(rows := np.flatnonzero(walk.slot < batch.slots)):
        walk.step(rows, policy, may_back_out=steps < spare_steps)
        steps += 1
    power_kw = np.take_along_axis(batch.action_kw, walk.actions, axis=1).astype(np.float64)
    return Profiles(walk.actions, power_kw, walk.states, walk.sound_slots)


class _Walk:
    def __init__(self, model: DeviceModel, batch: Batch, buffers: Singles) -> None:
        self._model, self._batch, self._buffers = model, batch, buffers
        rows, slots = len(batch), batch.slots
        self.slot, self.sound_slots = np.zeros(rows, np.intp), np.full(rows, slots, np.intp)
        self.actions = np.zeros((rows, slots), np.int64)
        self.states = np.repeat(batch.state[:, None], slots + 1, axis=1)
        self._drawn, self._shares = np.zeros((rows, slots + 1)), batch.shares
        self._forced = np.zeros((rows, slots), np.int8)
        """1 where a row must take its highest accepted power, and -1 its lowest."""
        self._dead_end, self._attempts = np.full(rows, -1, np.intp), np.zeros(rows, np.intp)
        self._records: list[NDArray[Any]] = [self.actions, self.states, self._drawn]
        self._furthest: dict[int, list[NDArray[Any]]] = {}
        self._is_continuous = model.ranges.step[: batch.state.shape[1]] == 0
        self._lowest_kw, self._highest_kw = batch.action_kw.min(axis=1), batch.action_kw.max(axis=1)

    def step(self, rows: Rows, policy: Policy, may_back_out: bool) -> None:
        batch, slots = self._batch, self.slot[rows]
        inputs = np.concatenate([self.states[rows, slots], batch.conditions[rows, slots]], axis=1)
        log_odds = self._model.rate(inputs + self._buffers)
        accepted = log_odds >= self._model.least_log_odds
        actions = self._choose(Choice(rows, slots, accepted, self._drawn[rows, slots]), policy)
        if (is_stuck := ~accepted[np.arange(len(rows)), actions]).any():
            actions[is_stuck] = np.nan_to_num(log_odds[is_stuck], nan=-np.inf).argmax(axis=1)
        state, power_kw = self._next_state(rows, slots, inputs, actions), batch.action_kw[rows, actions]
        self.actions[rows, slots], self.states[rows, slots + 1] = actions, state
        self._drawn[rows, slots + 1] = self._drawn[rows, slots] + power_kw * self._shares[rows, slots]
        self.slot[rows] += 1
        # NaN fails both comparisons.
        is_dead = is_stuck | ~((batch.low[rows] <= state) & (state <= batch.high[rows])).all(axis=1)
        if (is_dead := is_dead & (self.sound_slots[rows] > slots)).any():
            # With nothing accepted, the best-rated action shows what was lacking. Else the chosen one went too far.
            is_high = 2 * power_kw > self._lowest_kw[rows] + self._highest_kw[rows]
            hint = np.where(is_high == is_stuck, 1, -1)
            # A limit that the classifier does not know may need no more than another action in this slot.
            again = is_dead & ~is_stuck & (self._forced[rows, slots] != hint) & may_back_out
            self._forced[rows[again], slots[again]], self.slot[rows[again]] = hint[again], slots[again]
            is_dead &= ~again
            self._back_out(rows[is_dead], slots[is_dead], hint[is_dead], may_back_out)

    def _choose(self, choice: Choice, policy: Policy) -> Actions:
        actions = policy(choice)
        if len(at := np.flatnonzero(forced := self._forced[choice.rows, choice.slots])):
            rows = choice.rows[at]
            aim_kw = np.where(forced[at] > 0, self._highest_kw[rows], self._lowest_kw[rows])
            actions[at] = nearest(self._batch.action_kw[rows], aim_kw, choice.accepted[at])
        return actions

    def _next_state(self, rows: Rows, slots: Rows, inputs: Singles, actions: Actions) -> Singles:
        state = self._model.estimate(inputs, actions)
        if len(at := np.flatnonzero(slots == 0)):
            undone = (1 - self._batch.first_share[rows[at], None]) * self._is_continuous
            state[at] -= undone * (state[at] - self._batch.state[rows[at]])
        return self._model.ranges.snap(state)

    def _back_out(self, rows: Rows, slots: Rows, hint: NDArray[np.int64], may_back_out: bool) -> None:
        """Go back further at each attempt, and from there draw as much, or as little, as is accepted."""
        is_furthest = slots > self._dead_end[rows]
        self._attempts[rows] = np.where(is_furthest, 0, self._attempts[rows] + 1)
        self._dead_end[rows] = np.maximum(self._dead_end[rows], slots)
        for row in rows[is_furthest].tolist():
            self._furthest[row] = [record[row].copy() for record in self._records]
        tries = may_back_out & (self._attempts[rows] < len(_RETREATS))
        for row in rows[~tries].tolist():
            self._give_up(row)
        rows, attempts = rows[tries], self._attempts[rows[tries]]
        self.slot[rows] = np.maximum(slots[tries] - _RETREATS[attempts], 0)
        every_slot = np.arange(self._batch.slots)
        redone = (self.slot[rows, None] <= every_slot) & (every_slot <= slots[tries, None])
        self._forced[rows] = np.where(redone, (hint[tries] * _AS_HINTED[attempts])[:, None], self._forced[rows])

    def _give_up(self, row: int) -> None:
        """Go on from the attempt that came furthest."""
        for record, kept in zip(self._records, self._furthest.pop(row), strict=True):
            record[row] = kept
        self.sound_slots[row], self.slot[row] = self._dead_end[row], self._dead_end[row] + 1
