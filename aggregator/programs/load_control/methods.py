"""The choice between the two methods, and what either one's result means for the person who asked."""

from collections.abc import Iterable
from concurrent.futures import Executor
from enum import StrEnum

import numpy as np

from aggregator.programs.load_control import stack_method
from aggregator.programs.load_control.event import LEFT_K, STARTS_PER_HOUR, Event, Schedule, standards_of
from aggregator.programs.load_control.hdde import method as hdde
from aggregator.programs.load_control.hdde.search import Search
from hearth_runtime.slots import Floats


class Method(StrEnum):
    STACK = "stack"
    HDDE = "hdde"


LIMITS = {
    "error_kw": "comfort",
    "shortfall_kw": "comfort",
    "starts_per_hour": f"{STARTS_PER_HOUR:g} starts an hour",
    "rebound": "the cap on the rebound",
    "left_k": "the length of the recovery",
}


def schedule(event: Event, method: Method, search: Search, cluster: Executor) -> Schedule:
    return (hdde.schedule(event, search) if method is Method.HDDE else stack_method.schedule(event, cluster)).schedule


def constant_capacity(event: Event, method: Method, search: Search, cluster: Executor) -> tuple[float, list[str]]:
    """The shed that can be held, and what keeps it from being higher."""
    if method is Method.STACK:
        answer = stack_method.capacity(event, cluster)
        return float(np.nanmax(answer.schedule.event.shed_kw)), in_words(answer.limited_by)
    return max(float(np.nanmin(row_sheds_kw(hdde.steadiest(event, search).schedule))), 0.0), ["comfort"]


def in_words(standards: Iterable[str]) -> list[str]:
    return sorted({LIMITS[name] for name in standards})


def row_sheds_kw(result: Schedule) -> Floats:
    """The mean over each row's minutes of shed, and NaN in a row that has none."""
    conditions, is_shedding = result.event.physics.conditions, result.event.is_shedding
    share = conditions.row_means(is_shedding.astype(float))
    return np.asarray(conditions.row_means(result.delivered_kw * is_shedding) / np.where(share > 0, share, np.nan))


def row_shortfalls_kw(asked: Event, result: Schedule) -> Floats:
    """Zero in a row that is met within the allowed error."""
    asked_kw = asked.physics.conditions.row_means(asked.shed_kw)
    short_kw = np.nan_to_num(asked_kw - row_sheds_kw(result))
    is_met = np.nanmean(np.abs(asked.shed_kw - result.delivered_kw)) <= asked.allowed_error_kw
    return np.where(is_met | (short_kw <= asked.allowed_error_kw), 0.0, short_kw)


def cautions(result: Schedule) -> list[str]:
    """The standards that a schedule misses, apart from a shortfall."""
    measured, limits = result.measured, standards_of(result.event)
    words = {
        "error_kw": f"the mean error is {measured.error_kw:.2f} kW a minute, above {limits.error_kw:.2f} kW",
        "starts_per_hour": f"units start {measured.starts_per_hour:.1f} times an hour, above {STARTS_PER_HOUR:g}",
        "rebound": f"the recovery peaks at {measured.rebound:.2f} times the baseline, above {limits.rebound:.2f}",
        "left_k": f"homes end {measured.left_k:.2f} K from their setpoints, above {LEFT_K:g} K. Add rows of recovery",
    }
    return [text for name, text in words.items() if name in limits.missed_by(measured)]
