"""A tank under its thermostat, through several days' draws at once.

In a layered tank the thermostat and the heater sit in the lower layer, which takes the cold water. The tap and the
sensor are in the upper one, which follows as water passes through. A tank whose thermostat goes by the sensor is taken
as one layer.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from edge_agent.planning.closed_loop import Traits, means_over
from home_physics.heat_store import COLD_WATER_C
from sparse_lp.program import Floats

IDLE = 1000.0
_FULL_KWH = 0.01


@dataclass(frozen=True)
class Tank:
    """Energy is electric, at the efficiency of `usual_c`."""

    kwh_per_k: float
    loss_kw_per_k: float
    room_c: float
    rated_kw: float
    hysteresis_k: float
    usual_c: float
    power_rise_per_k: float
    upper_share: float = 0.0


@dataclass(frozen=True)
class TankLoop:
    """A state has each scenario's upper layer, then its lower, then the setpoint of its run in progress, or IDLE."""

    edges: Floats
    start: Floats
    traits: Traits
    tank: Tank
    draws_kw: Floats
    """With a column for each scenario."""

    def over(self, edges: Floats) -> Self:
        return replace(self, edges=edges, draws_kw=means_over(self.draws_kw, self.edges, edges))

    def step(self, at: int, states: Floats, setpoints_c: Floats) -> tuple[Floats, Floats]:
        tank, hours, count = self.tank, float(self.edges[at + 1] - self.edges[at]) / 3600, self.draws_kw.shape[1]
        share, k_per_kw, setpoints_c = tank.upper_share, hours / tank.kwh_per_k, setpoints_c[:, None]
        leak, drawn_k = k_per_kw * tank.loss_kw_per_k, k_per_kw * self.draws_kw[at]
        cooled_c = states[:, : 2 * count] * (1 - leak) + leak * tank.room_c
        upper_c, lower_c = cooled_c[:, :count], cooled_c[:, count:]
        if share:
            given_k = (upper_c - lower_c) * np.minimum(drawn_k / np.maximum(upper_c - COLD_WATER_C, 1), share)
            upper_c, lower_c = upper_c - given_k / share, lower_c - (drawn_k - given_k) / (1 - share)
            lacking_k = (1 - share) * (setpoints_c - lower_c) + share * np.maximum(setpoints_c - upper_c, 0)
        else:
            lower_c = lower_c - drawn_k
            lacking_k = setpoints_c - lower_c
        # Some thermostats end a run when their setpoint is lowered, so no plan counts on its going on.
        is_calling = setpoints_c - lower_c > np.where(setpoints_c >= states[:, 2 * count :], 0, tank.hysteresis_k)
        rise_k = np.minimum(lacking_k, k_per_kw * tank.rated_kw) * is_calling
        power_kw = rise_k / k_per_kw
        if tank.power_rise_per_k:
            power_kw *= np.exp(tank.power_rise_per_k * (lower_c + rise_k / 2 - tank.usual_c))
        lower_c = lower_c + rise_k / (1 - share)
        if share:
            # Water that is hotter than that above it rises and mixes.
            mean_c = share * upper_c + (1 - share) * lower_c
            upper_c, lower_c = np.maximum(upper_c, mean_c), np.minimum(lower_c, mean_c)
        is_calling &= lacking_k - rise_k > _FULL_KWH / tank.kwh_per_k
        return np.concatenate(
            [upper_c if share else lower_c, lower_c, np.where(is_calling, setpoints_c, IDLE)], axis=1
        ), power_kw.sum(axis=1) / count

    def levels_c(self, states: Floats) -> Floats:
        return states[:, : self.draws_kw.shape[1]]

    def stored_kwh(self, states: Floats) -> Floats:
        tank, count = self.tank, self.draws_kw.shape[1]
        return np.asarray(
            states @ np.repeat([tank.upper_share, 1 - tank.upper_share, 0], count) * (tank.kwh_per_k / count)
        )
