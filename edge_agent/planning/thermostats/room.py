"""A room under its thermostat: air, and masses that follow the air with lags of an hour to most of a day."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from edge_agent.planning.closed_loop import Traits, means_over
from sparse_lp.program import Floats

MASS_HOURS = np.array([1.0, 4.0, 16.0])
# A backup heater cycles above the point at which it starts.
_BACKUP_SWING_K = 0.5


@dataclass(frozen=True)
class Room:
    """heat = air_kwh_per_k * d air/dt + mass_kw_per_k @ (air - masses) + loss_kw_per_k * (air - usual_c) + demand"""

    air_kwh_per_k: float
    mass_kw_per_k: Floats
    loss_kw_per_k: float
    usual_c: float
    power_rise_per_k: float
    """The share by which the same heat takes more power, for each kelvin above `usual_c`."""


def mass_shares(hours: Floats | float) -> tuple[Floats, Floats]:
    """By step and mass: the share of its distance to the air that it closes, and the mean share that is left."""
    lags = np.asarray(hours)[..., None] / MASS_HOURS
    return -np.expm1(-lags), -np.expm1(-lags) / lags


@dataclass(frozen=True)
class RoomLoop:
    """A state is the air, then each mass. The thermostat holds the air at its setpoint and offset if the unit can."""

    edges: Floats
    start: Floats
    traits: Traits
    room: Room
    demand_kw: Floats
    """The heat that would keep the room at `usual_c` if all of it were there."""
    kw_per_heat: Floats
    most_kw: Floats

    def over(self, edges: Floats) -> Self:
        demand_kw, kw_per_heat, most_kw = (
            means_over(values, self.edges, edges) for values in (self.demand_kw, self.kw_per_heat, self.most_kw)
        )
        return replace(self, edges=edges, demand_kw=demand_kw, kw_per_heat=kw_per_heat, most_kw=most_kw)

    @cached_property
    def _coefficients(self) -> tuple[Floats, Floats, list[float], list[float]]:
        """heat = kw_per_k * air after - states @ given_kw_per_k + needed_kw, which is stable at any step."""
        room, hours = self.room, np.diff(self.edges) / 3600
        closed, left = mass_shares(hours)
        given_kw_per_k = np.column_stack([room.air_kwh_per_k / hours, room.mass_kw_per_k * left])
        kw_per_k = given_kw_per_k.sum(axis=1) + room.loss_kw_per_k
        needed_kw = self.demand_kw - room.loss_kw_per_k * room.usual_c
        return np.column_stack([np.ones(len(hours)), closed]), given_kw_per_k, kw_per_k.tolist(), needed_kw.tolist()

    def step(self, at: int, states: Floats, setpoints_c: Floats) -> tuple[Floats, Floats]:
        closed, given_kw_per_k, kw_per_k, needed_kw = (each[at] for each in self._coefficients)
        free_kw, traits = states @ given_kw_per_k - needed_kw, self.traits
        wanted_kw = kw_per_k * (setpoints_c + traits.offset_k) - free_kw
        heat_kw = np.minimum(np.maximum(wanted_kw, 0), self.most_kw[at] / self.kw_per_heat[at])
        air_c = (heat_kw + free_kw) / kw_per_k
        power_kw = heat_kw * self.kw_per_heat[at] * np.exp(self.room.power_rise_per_k * (air_c - self.room.usual_c))
        if traits.backup_gap_k < np.inf:
            lacking_k = np.maximum(setpoints_c - max(traits.backup_gap_k - _BACKUP_SWING_K, traits.droop_k) - air_c, 0)
            backup_kw = np.minimum(kw_per_k * lacking_k, traits.backup_kw)
            air_c, power_kw = air_c + backup_kw / kw_per_k, power_kw + backup_kw
        return states + closed * (air_c[:, None] - states), power_kw

    def levels_c(self, states: Floats) -> Floats:
        return states[:, :1]

    @cached_property
    def _kwh_per_k(self) -> Floats:
        heat_kwh_per_k = np.append(self.room.air_kwh_per_k, self.room.mass_kw_per_k * MASS_HOURS)
        return np.asarray(heat_kwh_per_k * self.kw_per_heat.mean())

    def stored_kwh(self, states: Floats) -> Floats:
        return states @ self._kwh_per_k
