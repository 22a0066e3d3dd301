"""The most power that a room's unit draws, by the weather."""

from dataclasses import dataclass

import numpy as np

from edge_agent.forecast.thermostats.record import ThermostatRecord, within
from edge_agent.forecast.thermostats.traits import is_flat_out
from edge_agent.planning.closed_loop import Traits
from hearth_runtime.slots import Floats

_LEAST_SLOTS, _FALLEN_BEHIND_K = 8, 0.2
# Outdoor temperatures must differ by about this much before their slope counts.
_SLOPE_PRIOR_K = 10
_HARSHEST_SHARE = 0.15


@dataclass(frozen=True)
class Capacity:
    usual_kw: float
    usual_outdoor_c: float = 0.0
    kw_per_k: float = 0.0
    lockout_c: float = -np.inf
    """Below this the compressor stays off, and leaves the house to its backup heater."""

    def most_kw(self, outdoor_c: Floats) -> Floats:
        more_kw = (self.kw_per_k * (outdoor_c - self.usual_outdoor_c)).clip(-self.usual_kw / 3, self.usual_kw / 3)
        return np.where(outdoor_c <= self.lockout_c, 0, self.usual_kw + more_kw)


def fit_capacity(record: ThermostatRecord, outdoor_c: Floats, traits: Traits, rated_kw: float) -> Capacity:
    """From the slots in which the unit had fallen behind its setpoint."""
    is_behind = (record.mean_c < record.setpoint_c + traits.offset_k - _FALLEN_BEHIND_K) & np.isfinite(outdoor_c)
    is_full = is_flat_out(record, rated_kw)
    lockout_c = -np.inf
    is_idle = is_behind & (record.power_kw - record.backup_kw < rated_kw / 3) & within(record.backup_kw > 0, 2, 2)
    if (is_locked_out := is_idle & ~within(is_full, 2, 2)).sum() >= _LEAST_SLOTS / 2:
        lockout_c = float(np.quantile(outdoor_c[is_locked_out], 0.9))
        if lockout_c > np.nanquantile(outdoor_c[np.isfinite(record.mean_c)], _HARSHEST_SHARE):
            lockout_c = -np.inf
    if (is_most := is_full & is_behind & (record.backup_kw == 0)).sum() < _LEAST_SLOTS:
        return Capacity(rated_kw, lockout_c=lockout_c)
    power_kw, usual_c = record.power_kw[is_most], float(outdoor_c[is_most].mean())
    milder_k = outdoor_c[is_most] - usual_c
    slope = float(milder_k @ power_kw / (milder_k @ milder_k + _SLOPE_PRIOR_K**2))
    return Capacity(float(power_kw.mean()), usual_c, slope, lockout_c)
