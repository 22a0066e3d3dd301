"""A group's power to the end of tomorrow, and a band around it, from its past, its homes' plans and earlier errors.

A table has a row for each local day and a column for each quarter-hour of the clock. NaN is not known.
"""

from dataclasses import dataclass
from datetime import tzinfo
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hearth_runtime.slots import SLOT_SECONDS, SLOTS_A_DAY, Floats, on_local_clock, slot_starts

HISTORY_DAYS, JUDGED_DAYS, BAND_SHARE = 42, 28, 0.9
JUDGED_AT_HOUR = 11
"""Each day's forecast is kept at this local hour, before the day-ahead auction closes at noon."""
_HALF_LIFE_DAYS, _OTHER_KIND_OF_DAY = 4.0, 0.5
_NEAR_SLOTS, _PRIOR_DAYS, _PLANS_HOLD_SLOTS = 4, 2, 12


class Kept(NamedTuple):
    """Tables of the forecasts that were kept for each day, and of their two parts."""

    forecast_kw: Floats
    usual_kw: Floats
    planned_kw: Floats


class Band(NamedTuple):
    """One value for each slot."""

    forecast_kw: Floats
    half_width_kw: Floats
    usual_kw: Floats
    planned_kw: Floats
    error_days: int


@dataclass(frozen=True)
class LocalDays:
    """The slots from `HISTORY_DAYS` before today up to the end of tomorrow, and their places in a table."""

    first_slot: int
    first_day: int
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]

    @staticmethod
    @lru_cache(maxsize=2)
    def around(slot: int, zone: tzinfo) -> "LocalDays":
        first, count = slot - (HISTORY_DAYS + 2) * SLOTS_A_DAY, (HISTORY_DAYS + 5) * SLOTS_A_DAY
        local = (on_local_clock(slot_starts(first, count), zone) // SLOT_SECONDS).astype(np.intp)
        days, columns = np.divmod(local, SLOTS_A_DAY)
        first_day = int(days[slot - first]) - HISTORY_DAYS
        begin, end = np.searchsorted(np.maximum.accumulate(days), [first_day, first_day + HISTORY_DAYS + 2])
        return LocalDays(first + int(begin), first_day, (days - first_day)[begin:end], columns[begin:end])

    @property
    def tomorrow(self) -> range:
        return range(self.first_slot + int(np.argmax(self.rows > HISTORY_DAYS)), self.first_slot + len(self.rows))

    def table(self, values: Floats) -> Floats:
        """Of a series from `first_slot`, which may end early."""
        table = np.full((HISTORY_DAYS + 2, SLOTS_A_DAY), np.nan)
        table[self.rows[: len(values)], self.columns[: len(values)]] = values
        return table

    def series(self, table: Floats, slot: int) -> Floats:
        """From that slot on."""
        return np.asarray(table[self.rows, self.columns][slot - self.first_slot :])


def usual_kw(days: LocalDays, past_kw: Floats, slot: int) -> Floats:
    """From `slot` on, by the table of the past."""
    table = np.full(past_kw.shape, np.nan)
    table[-2:] = [_usual_day_kw(past_kw, days.first_day, row) for row in (HISTORY_DAYS, HISTORY_DAYS + 1)]
    return days.series(table, slot)


def forecast(
    days: LocalDays, slot: int, past_kw: Floats, kept: Kept, planned_kw: Floats, has_plans: bool, spread_kw: float
) -> Band:
    """`planned_kw` covers 24 hours from `slot`. `spread_kw` serves only until an error is known."""
    usual = usual_kw(days, past_kw, slot)
    usual, lead = np.where(np.isnan(usual), np.resize(planned_kw, len(usual)), usual), np.arange(len(usual))
    planned = np.append(planned_kw, np.full(len(usual), np.nan))[: len(usual)] if has_plans else np.nan * usual
    weight = _weight_of_plans(past_kw, kept)
    weights = weight + (1 - weight) * np.exp(-lead / _PLANS_HOLD_SLOTS)
    errors_kw = _errors_kw(days, past_kw, kept)
    error_days = int(np.isfinite(errors_kw).any(axis=1).sum())
    first_kw = np.full(SLOTS_A_DAY, NormalDist().inv_cdf((1 + BAND_SHARE) / 2) * spread_kw)
    half_kw = (_half_width_kw(errors_kw) if error_days else first_kw)[days.columns[slot - days.first_slot :]]
    return Band(usual + weights * np.nan_to_num(planned - usual), half_kw, usual, planned, error_days)


def _usual_day_kw(past_kw: Floats, first_day: int, row: int) -> Floats:
    """Recent days count most, and weekends count more for weekends."""
    rows = np.arange(len(past_kw))
    is_alike = ((first_day + rows + 3) % 7 >= 5) == ((first_day + row + 3) % 7 >= 5)
    weights = 0.5 ** ((row - rows) / _HALF_LIFE_DAYS) * np.where(is_alike, 1, _OTHER_KIND_OF_DAY)
    known = weights @ np.isfinite(past_kw)
    return np.asarray(weights @ np.nan_to_num(past_kw) / np.where(known > 0, known, np.nan))


def _errors_kw(days: LocalDays, past_kw: Floats, kept: Kept) -> Floats:
    """A day with no kept forecast gets the one that the readings up to the day before would have given."""
    forecasts_kw = kept.forecast_kw.copy()
    for row in (rows := range(HISTORY_DAYS + 1 - JUDGED_DAYS, HISTORY_DAYS + 1)):
        if np.isnan(forecasts_kw[row]).all() and np.isfinite(past_kw[row]).any():
            known_kw = past_kw[:row].copy()
            known_kw[-1, 4 * JUDGED_AT_HOUR :] = np.nan
            forecasts_kw[row] = _usual_day_kw(known_kw, days.first_day, row)
    return np.asarray((past_kw - forecasts_kw)[rows])


def _half_width_kw(errors_kw: Floats) -> Floats:
    """By the time of day. The errors are the group's own, so what its homes miss by together is in them."""
    is_known, squares = np.isfinite(errors_kw), np.nan_to_num(errors_kw) ** 2
    near = (np.arange(SLOTS_A_DAY) + np.arange(-_NEAR_SLOTS, _NEAR_SLOTS + 1)[:, None]) % SLOTS_A_DAY
    sums, counts = (each.sum(axis=0)[near].sum(axis=0) for each in (squares, is_known))
    # The whole day's mean counts as one more day at each time, for times at which little is known.
    scale_kw = np.sqrt((sums + len(near) * squares[is_known].mean()) / (counts + len(near))) + 1e-9
    # Few days understate the next one's error.
    caution = 1 + 1 / max(is_known.sum() / SLOTS_A_DAY, 1)
    return np.asarray(caution * np.quantile((np.abs(errors_kw) / scale_kw)[is_known], BAND_SHARE) * scale_kw)


def _weight_of_plans(past_kw: Floats, kept: Kept) -> float:
    """The weight that would have served the kept forecasts best, drawn toward a half."""
    apart_kw, missed_kw = kept.planned_kw - kept.usual_kw, past_kw - kept.usual_kw
    is_known = np.isfinite(apart_kw + missed_kw)
    apart_kw, missed_kw, count = apart_kw[is_known], missed_kw[is_known], is_known.sum() / (SLOTS_A_DAY / 2)
    best = np.clip(apart_kw @ missed_kw / max(float(apart_kw @ apart_kw), 1e-9), 0, 1)
    return float((count * best + _PRIOR_DAYS / 2) / (count + _PRIOR_DAYS))
