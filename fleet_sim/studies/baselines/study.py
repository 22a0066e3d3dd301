"""Takes each quiet day of measured homes as if it had had an event, and sets each baseline beside the meter."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from aggregator.settlement.baselines import Unsettled, baseline_kw
from aggregator.settlement.days import MeteredHome, event_day
from aggregator.settlement.rows import Rows
from aggregator.settlement.rules import Baseline, Rules
from aggregator.span import Span
from energy_data.tables import read_columns
from fleet_sim.studies.baselines.payments import TIMETABLES, earnings
from fleet_sim.studies.london_trial.study import read_trial
from hearth_runtime.errors import InputError
from hearth_runtime.slots import Floats

WINDOWS = (7, 9), (13, 15), (17, 20)
"""Hours of the day."""
_CITYLEARN_START, _LEAST_KW = datetime(2016, 7, 31, 23, tzinfo=UTC).timestamp(), 0.01


@dataclass(frozen=True)
class DataSet:
    """Neither data set changes its clocks, so both are read as UTC."""

    name: str
    holidays: str
    sites: list[MeteredHome]
    days: range
    """Numbered from 1970."""


@dataclass(frozen=True)
class Scores:
    """By home and window, with NaN where one of the baselines could not be made."""

    actual_kw: Floats
    baselines_kw: dict[Baseline, Floats]

    def bias(self, method: Baseline) -> float:
        return float(np.nanmean(self.missed(method)))

    def error(self, method: Baseline) -> float:
        """The root mean square for one home in one event, as a share of the mean load."""
        return float(np.sqrt(np.nanmean(self.missed(method) ** 2)))

    def fleet_error(self, method: Baseline) -> float:
        missed = self.missed(method)
        return float(np.sqrt(np.mean(np.nanmean(missed[:, np.isfinite(missed).any(axis=0)], axis=0) ** 2)))

    def missed(self, method: Baseline) -> Floats:
        return np.asarray((self.baselines_kw[method] - self.actual_kw) / np.nanmean(self.actual_kw))


def figures(scores: dict[str, Scores]) -> dict[str, Any]:
    return {"default": Rules().baseline.value} | {
        name: {"events": int(np.isfinite(each.actual_kw).sum())}
        | {
            method.value: {what: round(getattr(each, what)(method), 4) for what in ("bias", "error", "fleet_error")}
            for method in Baseline
        }
        for name, each in scores.items()
    }


def paid_shares(sets: list[DataSet]) -> dict[str, dict[str, float]]:
    """By timetable, for single homes, which have had no events of their own."""
    homes = (each for each in sets if not any(site.events for site in each.sites))
    return {
        timetable: earnings(each.sites, each.days, Rules(holidays=each.holidays), timetable)
        for each in homes
        for timetable in TIMETABLES
    }


def read_sets(data: Path) -> list[DataSet]:
    if not (sets := [read(data / name) for name, read in _READERS.items() if (data / name).is_dir()]):
        raise InputError(f"{data}: has none of the folders {' and '.join(_READERS)}")
    return sets


def score(data: DataSet, on_site: Callable[[], None]) -> Scores:
    by_method, rows = [Rules(holidays=data.holidays, baseline=method) for method in Baseline], []
    days = data.days[Rules().look_back_days :]
    spans = [Span(86400 * day + 3600 * first, 86400 * day + 3600 * end) for day in days for first, end in WINDOWS]
    for site in data.sites:
        rows.append([_beside_the_meter(site, span, by_method) for span in spans])
        on_site()
    actual_kw, *baselines_kw = np.moveaxis(np.array(rows), -1, 0)
    return Scores(actual_kw, dict(zip(Baseline, baselines_kw, strict=True)))


def _beside_the_meter(site: MeteredHome, span: Span, by_method: list[Rules]) -> list[float]:
    day, unknown = Span(midnight := span.start // 86400 * 86400, midnight + 86400), [np.nan] * (1 + len(by_method))
    if any(event.overlaps(day) for event in site.events) or np.isnan(actual_kw := site.load_kw(span)):
        return unknown
    try:
        return [actual_kw, *(baseline_kw(event_day(site, span, rules), rules) for rules in by_method)]
    except Unsettled:
        return unknown


def _site(start: float, seconds: int, load_kw: Floats, outdoor_c: Floats, events: list[Span]) -> MeteredHome:
    starts, share = start + seconds * np.arange(len(load_kw), dtype=float), Rules().least_metered_share
    load, outdoors = (Rows(starts, starts + seconds, each, share) for each in (load_kw, outdoor_c))
    return MeteredHome(load, outdoors, events, UTC)


def _days(start: float, seconds: float) -> range:
    return range(int(-(-start // 86400)), int((start + seconds) // 86400))


def _citylearn(folder: Path) -> DataSet:
    """The homes' own load, without PV. A reading near zero is a meter that was out."""
    outdoor_c = read_columns(folder / "weather.csv", ("outdoor_dry_bulb_temperature",))[0].numbers()
    sites = []
    for path in sorted(folder.glob("Building_*.csv")):
        load_kw = read_columns(path, ("non_shiftable_load",))[0].numbers()
        if len(load_kw) != len(outdoor_c):
            raise InputError(f"{path}: has {len(load_kw)} rows, and weather.csv has {len(outdoor_c)}")
        sites.append(_site(_CITYLEARN_START, 3600, np.where(load_kw < _LEAST_KW, np.nan, load_kw), outdoor_c, []))
    if not sites:
        raise InputError(f"{folder}: has no Building_N.csv")
    return DataSet("citylearn", "US", sites, _days(_CITYLEARN_START, 3600 * len(outdoor_c)))


def _london(folder: Path) -> DataSet:
    """The means of the trial's two groups. A high or a low price is an event."""
    trial = read_trial(folder)
    seconds, edges = 60 * trial.step_minutes, np.diff(trial.price[0] != np.nanmedian(trial.price), prepend=0, append=0)
    events = [Span(*trial.start + seconds * pair) for pair in np.flatnonzero(edges).reshape(-1, 2)]
    sites = [_site(trial.start, seconds, kw, trial.outdoor_c[0], events) for kw in trial.load_kw[1:]]
    return DataSet("london", "GB-ENG", sites, _days(trial.start, seconds * trial.steps))


_READERS = {"citylearn_2022": _citylearn, "dr_low_carbon_london": _london}
