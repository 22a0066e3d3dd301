"""Forecasts PV from the weather, corrected by the array's own record and its output now."""

from dataclasses import dataclass

import numpy as np

from edge_agent.forecast.history import over_horizon
from edge_agent.planning.horizon import HORIZON_DAYS, HORIZON_SLOTS
from hearth_runtime.slots import SLOTS_A_DAY, Floats
from home_physics.solar import KW_PER_KWP_AND_W_M2
from protocol.models.load_forecast import HISTORY_DAYS, mean_of_known

_WEATHER_LASTS_SLOTS = 16
# The rating counts for as much as this much irradiance on record, in one slot.
_RATING_WEIGHT_W_M2 = 100
_NEARBY = np.array([1, 2, 3, 2, 1]) / 3
_RECENCY = 0.85 ** np.arange(HISTORY_DAYS)[::-1, None]


@dataclass(frozen=True)
class PvForecast:
    """Production, as a positive number."""

    mean_kw: Floats
    surprises_kw: Floats
    """How each of the last days differed from what would have been forecast for it."""


def usable_kw(power_kw: Floats, held_back: Floats) -> Floats:
    """An array's production from its readings, with NaN where a cap hid what it could give."""
    power_kw, held_back = power_kw.reshape(HISTORY_DAYS, -1), held_back.reshape(HISTORY_DAYS, -1)
    # A time of day at which it was always held back keeps its record: that is at least a lower bound.
    unusable = (held_back > 0) & (np.isfinite(power_kw) & np.isnan(held_back)).any(axis=0)
    return np.where(unusable, np.nan, -power_kw).ravel()


def expected_pv_kw(history_kw: Floats, peak_kw: float, solar_w_m2: Floats | None) -> Floats:
    """Like `solar_w_m2`, it covers the history and the horizon. Where that is unknown, the array's usual day serves."""
    days_kw = history_kw.reshape(HISTORY_DAYS, SLOTS_A_DAY).clip(0)
    usual_kw = mean_of_known(days_kw * _RECENCY, 0.0) / mean_of_known(_RECENCY + 0 * days_kw, 1.0)
    expected_kw = np.tile(usual_kw, (HISTORY_DAYS + HORIZON_DAYS, 1))
    if solar_w_m2 is not None:
        sun = solar_w_m2.reshape(-1, SLOTS_A_DAY)
        from_weather_kw = sun * _yield_by_time_of_day(days_kw, sun[:HISTORY_DAYS], peak_kw)
        expected_kw = np.where(np.isnan(sun), expected_kw, from_weather_kw)
    return expected_kw.ravel()


def corrected(expected_kw: Floats, history_kw: Floats, present_kw: float | None) -> PvForecast:
    """The next hours follow the output now."""
    past_kw, forecast_kw = np.split(expected_kw, [len(history_kw)])
    if present_kw is not None:
        # The floor keeps a ratio of two near-zero values at dawn from passing for weather.
        floor_kw = 0.1 * forecast_kw[:SLOTS_A_DAY].max() + 1e-6
        share = np.clip((present_kw + floor_kw) / (forecast_kw[0] + floor_kw), 0, 2)
        forecast_kw = forecast_kw * (1 + (share - 1) * np.exp(-np.arange(HORIZON_SLOTS) / _WEATHER_LASTS_SLOTS))
        forecast_kw[0] = max(present_kw, 0)
    surprises_kw = over_horizon(np.nan_to_num(history_kw.clip(0) - past_kw).reshape(HISTORY_DAYS, SLOTS_A_DAY))
    return PvForecast(forecast_kw, np.maximum(surprises_kw, -forecast_kw))


def _yield_by_time_of_day(days_kw: Floats, sun: Floats, peak_kw: float) -> Floats:
    """kW for each W/m². By the time of day, it takes in the array's direction and its shade."""
    both = np.isfinite(days_kw + sun)
    output, input_ = (np.where(both, values, 0).sum(axis=0) for values in (days_kw, sun))
    output, input_ = (np.convolve(np.pad(sums, 2, "wrap"), _NEARBY, "valid") for sums in (output, input_))
    return np.asarray((output + _RATING_WEIGHT_W_M2 * peak_kw * KW_PER_KWP_AND_W_M2) / (input_ + _RATING_WEIGHT_W_M2))
