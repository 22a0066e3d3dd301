"""Steps every room exactly, minute by minute."""

from functools import reduce
from itertools import pairwise

import numpy as np

from aggregator.programs.load_control.units import Conditions, Flags, Units, UnitState
from hearth_runtime.slots import Floats


class Physics:
    """Temperatures are multiplied by the unit's sign, so that running always raises them, toward `ceiling`."""

    def __init__(self, units: Units, conditions: Conditions) -> None:
        self.units, self.conditions, sign = units, conditions, units.sign
        carry, per_outdoor, per_kw = units.building.step(1 / 60)
        self._carry = [np.ascontiguousarray(carry[:, to, of]) for to in (0, 1) for of in (0, 1)]
        self._per_outdoor, self._per_kw = per_outdoor.T * sign, per_kw.T * sign
        self.air_gain, self.wall_gain = np.ascontiguousarray(per_kw.T * units.cop * units.rated_kw)
        self.floor = np.where(sign > 0, units.min_c, -units.max_c)
        self.ceiling = np.where(sign > 0, units.max_c, -units.min_c)
        self.setpoint = sign * units.setpoint_c
        self._rows, self._drive_row = conditions.row_of_minute.tolist(), -1

    def __reduce__(self) -> tuple[type["Physics"], tuple[Units, Conditions]]:
        """The arrays are quicker to make than to send."""
        return Physics, (self.units, self.conditions)

    def gains_kw(self, row: int) -> Floats:
        more_kw = self.conditions.more_gains_kw
        return np.asarray(self.units.building.gains_kw + (0 if more_kw is None else more_kw[row]))

    def drive(self, row: int) -> Floats:
        """What weather and gains add to the air and the wall in a minute."""
        return np.asarray(self._per_outdoor * self.conditions.outdoor_c[row] + self._per_kw * self.gains_kw(row))

    def resting(self, air: Floats, wall: Floats, minute: int) -> tuple[Floats, Floats]:
        """The air and the wall after this minute with the unit off."""
        if (row := self._rows[min(minute, len(self._rows) - 1)]) != self._drive_row:
            self._drive_row, self._drive = row, self.drive(row)
        air_air, air_wall, wall_air, wall_wall = self._carry
        return air_air * air + air_wall * wall + self._drive[0], wall_air * air + wall_wall * wall + self._drive[1]

    def is_too_weak(self, wall: Floats) -> Flags:
        """Whether the harshest weather could take the room out of its band with the unit running flat out."""
        air_drive, wall_drive = reduce(np.minimum, map(self.drive, range(len(self.conditions.row_minutes))))
        air_air, air_wall, wall_air, wall_wall = self._carry
        wall = np.minimum(wall, (wall_air * self.floor + wall_drive + self.wall_gain) / (1 - wall_wall))
        return np.asarray(air_air * self.floor + air_wall * wall + air_drive + self.air_gain < self.floor)

    def weather_step(self) -> Floats:
        """The most by which a change of weather can alter a room's drift within its unit's minimum times."""
        rows, units = self.conditions.row_minutes, self.units
        steps = (np.abs(after - before) for before, after in pairwise(self.drive(row)[0] for row in range(len(rows))))
        rows_ahead = np.ceil(np.maximum(units.min_on_minutes, units.min_off_minutes) / np.median(rows))
        return np.asarray(reduce(np.maximum, steps, np.zeros(len(units))) * rows_ahead)


class Rooms:
    """The state of all units as a run goes on. No array is changed in place, so a shallow copy is a fork."""

    def __init__(self, physics: Physics, state: UnitState, minute: int = 0) -> None:
        self.physics, self.minute, sign = physics, minute, physics.units.sign
        self.air, self.wall, self.on = sign * state.air_c, sign * state.wall_c, state.on
        self.held_until = minute + state.held_minutes
        self._look_ahead()

    @property
    def state(self) -> UnitState:
        sign = self.physics.units.sign
        return UnitState(sign * self.air, sign * self.wall, self.on, np.maximum(self.held_until - self.minute, 0))

    @property
    def is_held(self) -> Flags:
        return self.held_until > self.minute

    def thermostats(self, set_back_k: float = 0.0) -> Flags:
        lacking, half_k = self.physics.setpoint - set_back_k - self.air, self.physics.units.deadband_k / 2
        return (lacking >= half_k) | (self.on & (lacking > -half_k))

    def advance(self, on: Flags) -> None:
        physics, units, switched = self.physics, self.physics.units, np.flatnonzero(on != self.on)
        self.held_until = self.held_until.copy()
        self.held_until[switched] = self.minute + np.where(
            on[switched], units.min_on_minutes[switched], units.min_off_minutes[switched]
        )
        self.air, self.wall = self.resting_air + physics.air_gain * on, self._resting_wall + physics.wall_gain * on
        self.on, self.minute = on, self.minute + 1
        self._look_ahead()

    def _look_ahead(self) -> None:
        self.resting_air, self._resting_wall = self.physics.resting(self.air, self.wall, self.minute)


def thermostat_kw(physics: Physics, state: UnitState) -> Floats:
    """The fleet's power in each minute under plain thermostats."""
    rooms, power_kw = Rooms(physics, state), np.empty(physics.conditions.minutes)
    for minute in range(len(power_kw)):
        rooms.advance(rooms.thermostats())
        power_kw[minute] = physics.units.rated_kw @ rooms.on
    return power_kw


def holding_kw(physics: Physics, wall_c: Floats) -> Floats:
    """Each unit's power in each row if it held its setpoint exactly: a thermostat's mean, with no cycles in it."""
    units, conditions, wall = physics.units, physics.conditions, physics.units.sign * wall_c
    duties = np.zeros((len(conditions.row_minutes), len(units)))
    for minute, row in enumerate(conditions.row_of_minute.tolist()):
        air, wall = physics.resting(physics.setpoint, wall, minute)
        duty = np.clip((physics.setpoint - air) / physics.air_gain, 0, 1)
        wall = wall + physics.wall_gain * duty
        duties[row] += duty
    return np.asarray(duties / conditions.row_minutes[:, None] * units.rated_kw)
