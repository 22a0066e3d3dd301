"""Many devices that share a model, as arrays with a row for each."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from hearth_runtime.slots import Floats
from protocol.messages import Situation
from protocol.models.devices.bundle import Design
from protocol.models.devices.model import Singles

# An estimate may leave the trained range by this share of it.
_RANGE_SLACK = 0.01


@dataclass(frozen=True)
class Batch:
    state: Singles
    conditions: Singles
    """By row, slot and variable."""
    action_kw: Singles
    """By row and action."""
    first_share: Singles
    low: Singles
    high: Singles
    """A state outside these is a dead end."""

    @classmethod
    def of(cls, design: Design, situations: Sequence[Situation], slots: int) -> "Batch":
        """`misfit` must have passed each situation."""
        conditions = np.empty((len(situations), slots, len(design.conditions)), dtype=np.float32)
        limits = np.empty((2, len(situations), len(design.state)), dtype=np.float32)
        for row, situation in enumerate(situations):
            for at, variable in enumerate(design.conditions):
                values = situation.conditions[variable.name][:slots]
                conditions[row, : len(values), at], conditions[row, len(values) :, at] = values, values[-1]
            for at, variable in enumerate(design.state):
                slack = _RANGE_SLACK * (variable.high - variable.low)
                low, high = situation.limits.get(variable.name, (-np.inf, np.inf))
                limits[:, row, at] = max(low, variable.low - slack), min(high, variable.high + slack)
        ratings_kw = [[each.ratings_kw[name] for name in design.action_per_rating] for each in situations]
        factors = np.array(list(design.action_per_rating.values())).reshape(-1, len(design.action_kw))
        return cls(
            np.array([[each.state[variable.name] for variable in design.state] for each in situations], np.float32),
            conditions,
            (np.array(design.action_kw) + np.array(ratings_kw) @ factors).astype(np.float32),
            np.array([each.first_share for each in situations], np.float32),
            *limits,
        )

    def __len__(self) -> int:
        return len(self.state)

    @property
    def slots(self) -> int:
        return int(self.conditions.shape[1])

    @property
    def shares(self) -> Floats:
        """Of each slot, by row."""
        return np.where(np.arange(self.slots) == 0, self.first_share[:, None], 1.0)

    def take(self, rows: NDArray[np.intp] | slice) -> "Batch":
        return Batch(*(getattr(self, field.name)[rows] for field in fields(self)))

    def first(self, slots: int) -> "Batch":
        return replace(self, conditions=self.conditions[:, :slots])

    def repeated(self, times: int) -> "Batch":
        """All rows, then all again."""
        return self.take(np.tile(np.arange(len(self)), times))


def misfit(design: Design, situation: Situation) -> str:
    """Why the models cannot speak for this situation, if they cannot."""
    given = [(variable, situation.state.get(variable.name)) for variable in design.state]
    for variable in design.conditions:
        values = situation.conditions.get(variable.name)
        given += [(variable, extreme(values) if values else None) for extreme in (min, max)]
    for variable, value in given:
        if value is None:
            return f"its model needs {variable.name}, which is not known"
        if not variable.low <= value <= variable.high:
            return (
                f"{variable.name} is {value:.4g}, outside the {variable.low:g} to {variable.high:g} "
                "that its model was trained on"
            )
    lacking = (name for name in design.action_per_rating if name not in situation.ratings_kw)
    return next((f"its model needs the rating {name}" for name in lacking), "")
