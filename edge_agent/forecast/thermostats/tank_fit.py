"""Fits a tank to its sensor and its power, and finds the draws that no meter counts."""

from dataclasses import replace

import numpy as np

from edge_agent.devices.kind import RUNNING_KW
from edge_agent.forecast.thermostats.record import ThermostatRecord, bridged, within
from edge_agent.planning.thermostats.tank import Tank
from hearth_runtime.slots import SLOT_HOURS, Floats
from sparse_lp.program import Indices, Mask

_LEAST_RISE_K, _LEAST_HYSTERESIS_K = 3.0, 1.0
# The settings count for as much as this many runs.
_PRIOR_RUNS, _LEAST_STARTS = 2, 3
_IDLE_SLOTS = 8
# A tank is layered if its sensor's gap at a start explains less than this share of the heat that follows.
_EXPLAINED_SHARE, _UPPER_SHARE = 0.4, 1 / 3
# In a layered tank, a sensor that stands still counts for as much as one that falls by this in each slot.
_STILL_K = 0.02


def fit_tank(record: ThermostatRecord, described: Tank) -> Tank:
    if np.isfinite(record.first_c + record.power_kw).sum() <= _IDLE_SLOTS:
        return described
    tank = _with_thermostat(record, replace(described, usual_c=float(np.nanmean(record.first_c))))
    if not tank.upper_share:
        tank = _with_heating(record, tank)
    return replace(tank, loss_kw_per_k=_loss_kw_per_k(record, tank))


def heat_balance(record: ThermostatRecord, tank: Tank) -> tuple[Floats, Floats]:
    """The draws in each slot, and the lower layer's temperature at its start.

    A lower layer shows only when the heater stops, for it is then at its setpoint. What was drawn between two stops is
    shared out by how the sensor fell.
    """
    upper_c, share = bridged(record.first_c), tank.upper_share
    heat_kw = record.power_kw * np.exp(-tank.power_rise_per_k * (record.mean_c - tank.usual_c))
    net_kw = heat_kw - tank.loss_kw_per_k * (record.mean_c - tank.room_c)
    added_k = np.append(0, np.nancumsum(net_kw)) * SLOT_HOURS / tank.kwh_per_k
    upper_c = np.append(upper_c, 2 * record.mean_c[-1] - upper_c[-1] if np.isfinite(record.mean_c[-1]) else upper_c[-1])
    # Where a sensor runs ahead of the tank, later draws make up for it.
    drawn_k = np.maximum.accumulate(added_k - upper_c)
    stops = _runs(record.power_kw > RUNNING_KW)[1]
    stops = stops[(stops < len(net_kw)) & (record.is_held_up[stops - 1])]
    if share and len(stops) > 1:
        lower_c = np.minimum(record.setpoint_c[stops - 1], upper_c[stops])
        at_stops_k = np.maximum.accumulate(added_k[stops] - share * upper_c[stops] - (1 - share) * lower_c)
        standby_k = tank.loss_kw_per_k * (upper_c[1:] - tank.room_c) * SLOT_HOURS / tank.kwh_per_k
        fallen = np.append(0, np.cumsum(np.maximum(-np.diff(upper_c) - standby_k, 0) + _STILL_K))
        usual_k = (at_stops_k[-1] - at_stops_k[0]) / (fallen[stops[-1]] - fallen[stops[0]])
        drawn_k = np.interp(fallen, fallen[stops], at_stops_k) + usual_k * np.maximum(fallen - fallen[stops[-1]], 0)
    lower_c = np.minimum((added_k - drawn_k - share * upper_c) / (1 - share), upper_c) if share else upper_c
    return np.where(np.isnan(net_kw), np.nan, np.diff(drawn_k) * tank.kwh_per_k / SLOT_HOURS), lower_c


def _runs(is_running: Mask) -> tuple[Indices, Indices]:
    """The first slot of each, and the one after its last."""
    starts, stops = np.flatnonzero(np.diff(is_running, prepend=False, append=False)).reshape(-1, 2).T
    return starts, stops


def _used_kwh(record: ThermostatRecord, starts: Indices, stops: Indices) -> Floats:
    used_kwh = np.append(0, np.nancumsum(record.power_kw)) * SLOT_HOURS
    return np.asarray(used_kwh[stops] - used_kwh[starts])


def _with_thermostat(record: ThermostatRecord, tank: Tank) -> Tank:
    """From the runs that no change of setpoint began. Large draws lengthen some, so the shorter ones count."""
    starts, stops = _runs(record.power_kw > RUNNING_KW)
    is_own = record.is_steady[starts] & np.isfinite(record.gap_k[starts])
    if is_own.sum() < _LEAST_STARTS:
        return tank
    gaps_k, heats_k = record.gap_k[starts[is_own]], _used_kwh(record, starts[is_own], stops[is_own]) / tank.kwh_per_k
    if np.median(gaps_k) >= _EXPLAINED_SHARE * np.median(heats_k):
        return replace(tank, hysteresis_k=max(float(np.quantile(gaps_k, 0.3)), _LEAST_HYSTERESIS_K))
    hysteresis_k = max(float(np.quantile(heats_k, 0.2)) / (1 - _UPPER_SHARE), _LEAST_HYSTERESIS_K)
    return replace(tank, hysteresis_k=min(hysteresis_k, 2 * tank.hysteresis_k), upper_share=_UPPER_SHARE)


def _with_heating(record: ThermostatRecord, tank: Tank) -> Tank:
    """From each run that raised the sensor: the kWh for a kelvin, and how that grows with the temperature."""
    starts, ends = _runs((record.power_kw > RUNNING_KW) & (record.backup_kw == 0))
    level_c = np.append(record.first_c, np.nan)
    rise_k = level_c[ends] - level_c[starts]
    starts, ends, rise_k = (each[rise_k >= _LEAST_RISE_K] for each in (starts, ends, rise_k))
    above_k = (level_c[starts] + level_c[ends]) / 2 - tank.usual_c
    logs = np.log(_used_kwh(record, starts, ends) / rise_k / tank.kwh_per_k) - tank.power_rise_per_k * above_k
    size = float(np.clip(np.median(np.append(logs, np.zeros(_PRIOR_RUNS))), -0.7, 0.9))
    rise = tank.power_rise_per_k
    if rise:
        # Draws during a run blur the slope, so the guess weighs as much as ten runs that lie 10 K off.
        rise = float(np.clip(rise + above_k @ (logs - size).clip(-0.3, 0.3) / (above_k @ above_k + 1000), 0, 3 * rise))
    return replace(tank, kwh_per_k=tank.kwh_per_k * float(np.exp(size)), power_rise_per_k=rise)


def _loss_kw_per_k(record: ThermostatRecord, tank: Tank) -> float:
    """From the quietest of the stretches in which the heater rested."""
    is_idle = ~within(~(record.power_kw <= RUNNING_KW) | np.isnan(record.first_c), 2, _IDLE_SLOTS)[:-_IDLE_SLOTS]
    level_c = bridged(record.first_c)
    if is_idle.sum() < 10 * _IDLE_SLOTS:
        return tank.loss_kw_per_k
    falls = (level_c[:-_IDLE_SLOTS] - level_c[_IDLE_SLOTS:]) / np.maximum(level_c[:-_IDLE_SLOTS] - tank.room_c, 5)
    measured = float(np.quantile(falls[is_idle], 0.25)) * tank.kwh_per_k / (_IDLE_SLOTS * SLOT_HOURS)
    return float(np.clip(measured, tank.loss_kw_per_k / 2, 4 * tank.loss_kw_per_k))
