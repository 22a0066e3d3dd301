"""The inputs and outputs of a `load-forecast` model, which the trainer and the gateway must agree on.

The model sees no clock: the time of day reaches it through the home's own past, so one model serves every time zone.
"""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, time, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from hearth_runtime.slots import SLOTS_A_DAY, Floats, slot_of, start_of

TASK = "load-forecast"
INPUT_NAME, OUTPUT_NAME = "features", "load"
HISTORY_DAYS = 14
HISTORY_SLOTS = HISTORY_DAYS * SLOTS_A_DAY
PAST_SLOTS = 24
FUTURE_SLOTS = SLOTS_A_DAY
FEATURES = ("usual", "surprise", "known", "recent", "week_ago", "spread", "day_surprise")
INPUT_SHAPE = (PAST_SLOTS + FUTURE_SLOTS, len(FEATURES))
LEAD_WEIGHTS = 0.1 + np.exp(-np.arange(FUTURE_SLOTS) / 16)
"""How errors count. A plan is redone each slot, so the next hours matter more than tomorrow."""

_SMALLEST_SCALE_KW = 0.1


@dataclass(frozen=True)
class ModelInput:
    features: NDArray[np.float32]
    scale_kw: float
    usual_kw: Floats
    """The simple rule that a model must beat: the mean of the past two weeks at each time of day."""
    spread_kw: Floats


def mean_of_known(values: Floats, otherwise: Floats | float) -> Floats:
    """The mean over the first axis, leaving out NaN."""
    known = np.isfinite(values)
    count = known.sum(axis=0)
    return np.where(count > 0, values.sum(axis=0, where=known) / np.maximum(count, 1), otherwise)


def model_input(history_kw: Floats) -> ModelInput:
    """`history_kw` is the `HISTORY_SLOTS` slots before the first one to forecast, with NaN for a gap."""
    days = history_kw.reshape(HISTORY_DAYS, SLOTS_A_DAY)
    mean_kw = float(mean_of_known(history_kw, 0.0))
    scale_kw = max(mean_kw, _SMALLEST_SCALE_KW)
    usual = mean_of_known(days, mean_kw)
    spread = np.sqrt(mean_of_known((days - usual) ** 2, scale_kw**2))
    surprise = days[-1] - usual

    def past_and_future(by_time_of_day: Floats) -> Floats:
        return np.concatenate([by_time_of_day[-PAST_SLOTS:], by_time_of_day]) / scale_kw

    def past_only(values: Floats) -> Floats:
        return np.concatenate([values[-PAST_SLOTS:], np.zeros(FUTURE_SLOTS)])

    week_ago = history_kw[7 * SLOTS_A_DAY - PAST_SLOTS : 8 * SLOTS_A_DAY] / scale_kw
    columns = {
        "usual": past_and_future(usual),
        "surprise": past_only(np.nan_to_num(surprise) / scale_kw),
        "known": past_only(np.isfinite(surprise).astype(float)),
        "recent": past_and_future(mean_of_known(days[-3:], usual) - usual),
        "week_ago": np.nan_to_num(week_ago - past_and_future(usual)),
        "spread": past_and_future(spread),
        "day_surprise": np.full(INPUT_SHAPE[0], mean_of_known(surprise, 0.0) / scale_kw),
    }
    features = np.stack([columns[name] for name in FEATURES], axis=1).astype(np.float32)
    return ModelInput(features, scale_kw, usual, spread)


def without_events(load_kw: Floats, first_slot: int, event_slots: Collection[int], zone: tzinfo) -> Floats:
    """With NaN on each local day that had an event. Of the last day, or if that would take most, only their slots."""
    if not event_slots:
        return load_kw
    slots = first_slot + np.arange(len(load_kw))
    in_event, on_event_day = np.isin(slots, list(event_slots)), np.zeros(len(slots), bool)
    for day in {start_of(slot).astimezone(zone).date() for slot in event_slots}:
        first, end = (slot_of(datetime.combine(day + timedelta(ahead), time(), zone)) for ahead in (0, 1))
        on_event_day |= (first <= slots) & (slots < end) & (end <= slots[-1] + 1)
    leaves_enough = 2 * np.isfinite(load_kw[~on_event_day]).sum() >= np.isfinite(load_kw).sum()
    return np.where(in_event | (on_event_day & leaves_enough), np.nan, load_kw)
