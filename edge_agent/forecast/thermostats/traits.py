"""A thermostat's traits, from the quarter-hours in which its setpoint is known."""

import numpy as np

from edge_agent.devices.kind import RUNNING_KW
from edge_agent.forecast.thermostats.record import ThermostatRecord, within
from edge_agent.planning.closed_loop import Traits
from edge_agent.planning.thermostats.tank import Tank
from sparse_lp.program import Mask

LEAST_SLOTS, _LEAST_STARTS = 24, 3
# How far beyond its own swing a thermostat is trusted not to call a backup heater, until one has been seen.
_ROOM_MARGIN_K, _TANK_MARGIN_K = 0.5, 3.0
_LEAST_SAFE_GAP_K, _BEYOND_SWING_K = 1.2, 0.15
# A layered tank runs out sooner than its sensor shows, so its setpoint stays this far above its least temperature.
_LEAST_TANK_DROOP_K = 5.0


def is_flat_out(record: ThermostatRecord, rated_kw: float) -> Mask:
    """The unit has run near its highest power for three quarters of an hour."""
    power_kw = np.nan_to_num(record.power_kw) - record.backup_kw
    is_high = power_kw > max(0.75 * np.quantile(power_kw, 0.99), 0.5 * rated_kw)
    return ~within(~is_high, 1, 1)


def room_traits(record: ThermostatRecord, rated_kw: float, deadband_k: float, may_have_backup: bool) -> Traits:
    is_running = record.power_kw > RUNNING_KW
    keeps_up = record.is_steady & ~within(is_flat_out(record, rated_kw) | (record.backup_kw > 0), 4, 2)
    is_holding = keeps_up & within(is_running, 4, 0) & within(is_running, 0, 4) & np.isfinite(record.gap_k)
    offset_k, droop_k, overshoot_k = 0.0, deadband_k, deadband_k / 2
    if is_holding.sum() >= LEAST_SLOTS:
        offset_k = float((record.mean_c - record.setpoint_c)[is_holding].mean())
        droop_k, overshoot_k = (float(np.quantile(each[is_holding], 0.9)) for each in (record.gap_k, record.lead_k))
    gaps_k = (np.inf, np.inf)
    if may_have_backup:
        gaps_k = _backup_gaps_k(record, droop_k, max(droop_k + _ROOM_MARGIN_K, _LEAST_SAFE_GAP_K))
    return Traits(offset_k, droop_k, overshoot_k, _lag_hours(record, droop_k), *gaps_k, float(record.backup_kw.max()))


def tank_traits(record: ThermostatRecord, tank: Tank, may_have_backup: bool) -> Traits:
    # The upper layer of a layered tank stays near the setpoint.
    hysteresis_k = 0.0 if tank.upper_share else tank.hysteresis_k
    gaps_k = (
        _backup_gaps_k(record, hysteresis_k, tank.hysteresis_k + _TANK_MARGIN_K) if may_have_backup else (np.inf,) * 2
    )
    return Traits(
        -hysteresis_k / 2,
        max(tank.hysteresis_k, _LEAST_TANK_DROOP_K),
        0.0,
        _lag_hours(record, tank.hysteresis_k),
        *gaps_k,
    )


def is_backup_called(record: ThermostatRecord, droop_k: float) -> Mask:
    """A backup heater that starts within the thermostat's swing has another cause, such as defrosting."""
    onsets = np.maximum.accumulate(np.where(np.isnan(record.backup_gap_k), 0, np.arange(len(record.backup_kw))))
    return (record.backup_kw > 0) & (record.backup_gap_k[onsets] > droop_k + _BEYOND_SWING_K)


def _backup_gaps_k(record: ThermostatRecord, droop_k: float, trusted_k: float) -> tuple[float, float]:
    """The safe gap, and the one that calls the backup."""
    called_k = float(record.backup_gap_k[record.backup_gap_k > droop_k + _BEYOND_SWING_K].min(initial=np.inf))
    if called_k == np.inf:
        return trusted_k, called_k
    # A step may have jumped well past the gap that calls it, so only what has passed without it is safe.
    is_passed = ~within(record.backup_kw > 0, 1, 1) & (record.gap_k < called_k - _BEYOND_SWING_K)
    return min(trusted_k, float(record.gap_k[is_passed].max(initial=droop_k + _BEYOND_SWING_K))), called_k


def _lag_hours(record: ThermostatRecord, droop_k: float) -> float:
    """A step too small to start the unit is answered late for another reason, and does not count."""
    waits_hours = record.lag_hours[
        np.isfinite(record.lag_hours) & within(record.gap_k > droop_k + _BEYOND_SWING_K, 1, 0)
    ]
    return float(np.median(waits_hours)) if len(waits_hours) >= _LEAST_STARTS else 0.0
