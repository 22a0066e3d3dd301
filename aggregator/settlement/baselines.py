"""What a home would have drawn in an event's hours had there been no event, as a mean in kW."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from statistics import fmean

import numpy as np

from aggregator.settlement.days import WORKING, Day, days_before
from aggregator.settlement.rules import Baseline, DayCounts, Rules

_LEAST_RATIO_KW = 0.05
_HEATING_BELOW_C, _COOLING_ABOVE_C = 15.0, 18.0


class Unsettled(Exception):
    """The message is the reason."""


def baseline_kw(today: Day, rules: Rules) -> float:
    return _METHODS[rules.baseline](today, days_before(today, rules), rules)


def _ten_in_ten(today: Day, before: Iterator[Day], rules: Rules) -> float:
    rule, is_working = rules.ten_in_ten, today.kind == WORKING
    alike = (day for day in before if (day.kind == WORKING) == is_working and math.isfinite(day.load_kw))
    days = _highest(alike, rule.working if is_working else rule.other, "working" if is_working else "free", rules)
    usual_kw, usual_before_kw = _usual(days)
    # A ratio means nothing where the home has been exporting.
    ratio = today.before_kw / usual_before_kw if usual_before_kw >= _LEAST_RATIO_KW else math.nan
    change = min(max(ratio - 1, -rule.adjustment_cap), rule.adjustment_cap) if math.isfinite(ratio) else 0.0
    return usual_kw + change * abs(usual_kw)


def _high_four_of_five(today: Day, before: Iterator[Day], rules: Rules) -> float:
    rule = rules.high_four_of_five
    counts = rule.working if today.kind == WORKING else rule.other
    alike = (day for day in before if day.kind == today.kind and not day.changes_clocks and math.isfinite(day.load_kw))
    days = list(islice(alike, counts.latest))
    while days and (floor_kw := rule.low_day_share * fmean(day.load_kw for day in days)) > 0:
        if len(kept := [day for day in days if day.load_kw >= floor_kw]) == len(days):
            break
        days = kept + list(islice(alike, len(days) - len(kept)))
    usual_kw, usual_before_kw = _usual(_highest(days, counts, today.kind, rules))
    most_kw = math.inf if rule.adjustment_cap is None else rule.adjustment_cap * abs(usual_kw)
    return usual_kw + float(np.nan_to_num(np.clip(today.before_kw - usual_before_kw, -most_kw, most_kw)))


def _regression(today: Day, before: Iterator[Day], rules: Rules) -> float:
    """Ridge regression on the weather, the load earlier in the day and the kind of day. Recent days weigh more."""
    rule, days = rules.regression, [day for day in before if math.isfinite(day.load_kw)]
    _require(len(days), rule.fewest_days, "", rules)
    weights = 0.5 ** (np.array([(days[0].date - day.date).days for day in days]) / rule.half_life_days)
    causes, load_kw = np.array([_causes(day) for day in (today, *days)]), np.array([day.load_kw for day in days])
    causes = causes[:, np.isfinite(causes[0]) & (np.isfinite(causes[1:]).mean(axis=0) > 0.5)]
    causes = np.where(np.isfinite(causes), causes, np.nanmean(causes[1:], axis=0))
    # Beyond what was seen it does not extrapolate far, so a home gains little by running up its load beforehand.
    room = 0.25 * np.ptp(causes[1:], axis=0)
    causes[0] = causes[0].clip(causes[1:].min(axis=0) - room, causes[1:].max(axis=0) + room)
    causes -= np.average(causes[1:], axis=0, weights=weights)
    causes /= np.maximum(np.sqrt(np.average(causes[1:] ** 2, axis=0, weights=weights)), 1e-6)
    mean_kw, weighed = np.average(load_kw, weights=weights), causes[1:].T * weights
    ridge = weighed @ causes[1:] + rule.shrinkage * np.eye(len(weighed))
    return float(mean_kw + causes[0] @ np.linalg.solve(ridge, weighed @ (load_kw - mean_kw)))


def _causes(day: Day) -> list[float]:
    outdoor_c = day.site.outdoor_c(day.hours)
    degrees = np.maximum([_HEATING_BELOW_C - outdoor_c, outdoor_c - _COOLING_ABOVE_C], 0).tolist()
    return [float(day.kind != WORKING), day.before_kw, *degrees]


def _highest(alike: Iterable[Day], counts: DayCounts, kind: str, rules: Rules) -> list[Day]:
    days = list(islice(alike, counts.latest))
    _require(len(days), counts.fewest, kind, rules)
    return sorted(days, key=lambda day: -day.load_kw)[: counts.highest]


def _usual(days: list[Day]) -> tuple[float, float]:
    """In the event's hours, and in those of the adjustment."""
    before_kw = [day.before_kw for day in days if math.isfinite(day.before_kw)]
    return fmean(day.load_kw for day in days), fmean(before_kw) if before_kw else math.nan


def _require(found: int, needed: int, kind: str, rules: Rules) -> None:
    if found < needed:
        days = f"{kind} days".strip()
        raise Unsettled(
            f"the {rules.baseline} baseline needs {needed} {days} with readings and no event, and the "
            f"{rules.look_back_days} days before have {found}"
        )


_METHODS: dict[Baseline, Callable[[Day, Iterator[Day], Rules], float]] = {
    Baseline.TEN_IN_TEN: _ten_in_ten,
    Baseline.HIGH_FOUR_OF_FIVE: _high_four_of_five,
    Baseline.REGRESSION: _regression,
}
