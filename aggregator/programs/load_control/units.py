"""On/off units and the rooms that they serve, as arrays with one value for each."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hearth_runtime.slots import Floats
from home_physics.building import Building

Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Units:
    sign: Floats
    """1 for a unit that heats, and -1 for one that cools."""
    rated_kw: Floats
    cop: Floats
    building: Building
    setpoint_c: Floats
    deadband_k: Floats
    min_c: Floats
    max_c: Floats
    min_on_minutes: Floats
    min_off_minutes: Floats
    slack_k: Floats | float = 0.0
    """A unit that is steered through its thermostat can be switched only this far inside its band."""

    def __len__(self) -> int:
        return len(self.sign)

    def only(self, rows: Flags | Indices) -> Self:
        return replace(self, **_rows_of(self, rows), building=replace(self.building, **_rows_of(self.building, rows)))


@dataclass(frozen=True)
class UnitState:
    air_c: Floats
    wall_c: Floats
    on: Flags
    held_minutes: Floats
    """For how much longer a minimum time keeps it as it is."""

    def only(self, rows: Flags | Indices) -> Self:
        return replace(self, **_rows_of(self, rows))


@dataclass(frozen=True)
class Conditions:
    """The weather in rows of whole minutes. A row has one value for all units, or one for each."""

    row_minutes: Indices
    outdoor_c: Floats
    more_gains_kw: Floats | None = None

    @property
    def minutes(self) -> int:
        return int(self.row_minutes.sum())

    @property
    def row_of_minute(self) -> Indices:
        return np.repeat(np.arange(len(self.row_minutes)), self.row_minutes)

    def row_means(self, by_minute: Floats) -> Floats:
        return np.asarray(np.bincount(self.row_of_minute, by_minute) / self.row_minutes)

    def between(self, first: int, end: int) -> "Conditions":
        rows, minutes = np.unique(self.row_of_minute[first:end], return_counts=True)
        return Conditions(
            minutes, self.outdoor_c[rows], None if self.more_gains_kw is None else self.more_gains_kw[rows]
        )

    def only(self, units: Flags | Indices) -> "Conditions":
        if self.outdoor_c.ndim == 1:
            return self
        gains_kw = None if self.more_gains_kw is None else self.more_gains_kw[:, units]
        return Conditions(self.row_minutes, self.outdoor_c[:, units], gains_kw)


def _rows_of(arrays: Any, rows: Flags | Indices) -> dict[str, Any]:
    values = {field.name: getattr(arrays, field.name) for field in fields(arrays)}
    return {name: value[rows] for name, value in values.items() if isinstance(value, np.ndarray)}
