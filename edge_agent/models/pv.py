"""Forecasts PV from the array's own last week and its output now."""

import numpy as np

from protocol.load_forecast import mean_of_known
from protocol.slots import SLOTS_A_DAY, Floats

NEEDED_SLOTS = 7 * SLOTS_A_DAY
_WEATHER_LASTS_SLOTS = 16


def forecast_pv_kw(history_kw: Floats, present_kw: float | None) -> Floats:
    """Production, as a positive number, for a day. Today's share of the usual output fades back to the usual."""
    usual_kw = mean_of_known(history_kw.reshape(-1, SLOTS_A_DAY), 0.0).clip(0)
    if present_kw is None:
        return usual_kw
    # The floor keeps a ratio of two near-zero values at dawn from passing for weather.
    floor_kw = 0.1 * usual_kw.max() + 1e-6
    share = np.clip((present_kw + floor_kw) / (usual_kw[0] + floor_kw), 0, 2)
    forecast_kw = usual_kw * (1 + (share - 1) * np.exp(-np.arange(SLOTS_A_DAY) / _WEATHER_LASTS_SLOTS))
    forecast_kw[0] = max(present_kw, 0)
    return np.asarray(forecast_kw)
