"""A monthly charge on the mean of the highest daily peaks: per kW, or in tiers, at all hours or in some."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from edge_agent.planning.choices import OneOf
from edge_agent.planning.problem import Problem
from hearth_runtime.settings import Section
from hearth_runtime.slots import SLOT_SECONDS, SLOTS_A_DAY
from hearth_runtime.timetable import DAY_SECONDS, Period, months_of, seconds_of_day
from sparse_lp.program import Floats, Indices, Solution

# A plan that sat exactly on a tier's edge would be pushed over it by the least error.
_TIER_MARGIN_KW = 0.02
_STEERING_MARGIN_KW = 0.2
"""A running gateway misses a window's mean by about half of this, since small corrections are not written."""
_LEAST_SHARE_OF_TIER = 0.75
"""A tier that only a lower cap than this would still save is given up."""
_NO_CAP_KW = 1e5


class Tier(Section):
    up_to_kw: float | None = Field(None, gt=0, le=1e4)
    price: float = Field(ge=0, le=1e7)


class PeakCharge(Section):
    price_per_kw: float | None = Field(None, ge=0, le=1e6)
    tiers: tuple[Tier, ...] = Field((), max_length=16)
    highest_days: int = Field(1, ge=1, le=31)
    minutes: Literal[15, 30, 60] = 15
    periods: tuple[Period, ...] = Field((), max_length=64)
    """The hours that count. With none, all do."""
    so_far_kw: tuple[Annotated[float, Field(ge=0, le=1e4)], ...] | Annotated[float, Field(ge=0, le=1e4)] = ()
    """For `plan`: the peaks of this month's earlier days. A running gateway has its own record."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.price_per_kw is None) == (not self.tiers):
            raise ValueError("give either price_per_kw or tiers")
        if self.tiers and self.tiers[-1].up_to_kw is not None:
            raise ValueError("the last tier is for any higher peak, so it has no up_to_kw")
        for low, high in pairwise(self.tiers):
            if low.up_to_kw is None or low.up_to_kw >= (high.up_to_kw or np.inf) or low.price > high.price:
                raise ValueError("each tier but the last needs up_to_kw, and both that and the price must rise")
        return self

    @model_validator(mode="after")
    def _whole_windows(self) -> Self:
        for edge in (edge for period in self.periods for edge in (period.start, period.end)):
            if seconds_of_day(edge) % (60 * self.minutes):
                raise ValueError(
                    f"a period's {edge:%H:%M} lies inside a metering window of {self.minutes} minutes. "
                    "Change that time, or minutes"
                )
        return self

    def counts(self, local_starts: Floats, hours: Floats) -> NDArray[np.bool_]:
        """Whether any part of each slot lies in a period."""
        if not self.periods:
            return np.ones(len(local_starts), bool)
        firsts = (local_starts // SLOT_SECONDS).astype(np.intp)
        ends = np.maximum(np.ceil((local_starts + 3600 * hours - 1e-3) / SLOT_SECONDS).astype(np.intp), firsts + 1)
        days = range(firsts.min() // SLOTS_A_DAY, ends.max() // SLOTS_A_DAY + 1)
        so_far = np.cumsum(np.concatenate([[0], *(_covered(self.periods, day) for day in days)]))
        origin = days.start * SLOTS_A_DAY
        return np.asarray(so_far[ends - origin] > so_far[firsts - origin])

    def scaled(self, factor: float) -> Self:
        tiers = tuple(tier.model_copy(update={"price": factor * tier.price}) for tier in self.tiers)
        return self.model_copy(
            update={"tiers": tiers, "price_per_kw": self.price_per_kw and factor * self.price_per_kw}
        )

    @property
    def above_cap(self) -> "PeakCharge":
        """The charge as a day's plan takes it: by the kW above the month's cap, so a forecast alone loses no tier."""
        steps = [high.price - low.price for low, high in pairwise(self.tiers)]
        return PeakCharge(
            price_per_kw=self.price_per_kw or max(steps, default=0), minutes=self.minutes, periods=self.periods
        )

    def cap_kw(self, planned_kw: float, daily_peaks_kw: Sequence[float]) -> float:
        """What every coming day may reach, for a charge no higher than that of `planned_kw` or of the month so far."""
        highest_kw = np.sort(np.append(daily_peaks_kw, np.zeros(self.highest_days)))[::-1][: self.highest_days]
        if not self.tiers:
            return max(planned_kw, float(highest_kw[-1]) - _STEERING_MARGIN_KW)
        # Any number of the highest days may stay, and coming days take the other places.
        stayed_kw, places = np.cumsum(highest_kw) - highest_kw, self.highest_days - np.arange(self.highest_days)
        for edge_kw in (tier.up_to_kw for tier in self.tiers if tier.up_to_kw):
            cap_kw = float(((self.highest_days * edge_kw - stayed_kw) / places).min())
            if edge_kw >= max(planned_kw, highest_kw.mean()) and cap_kw >= _LEAST_SHARE_OF_TIER * edge_kw:
                return cap_kw - _STEERING_MARGIN_KW
        return _NO_CAP_KW

    def measure_kw(self, daily_peaks_kw: Sequence[float]) -> float:
        return float(np.mean(sorted(daily_peaks_kw)[-self.highest_days :])) if len(daily_peaks_kw) else 0.0

    def charge(self, measure_kw: float) -> float:
        if self.price_per_kw is not None:
            return self.price_per_kw * measure_kw
        return next(tier.price for tier in self.tiers if measure_kw <= (tier.up_to_kw or np.inf))

    def daily_peaks_kw(self, local_starts: Floats, hours: Floats, grid_kw: Floats) -> dict[int, float]:
        """By local day since 1970. A slot with no reading counts as no import, and a day with no period is left out."""
        window, days = self.windows(local_starts)
        means_kw = np.bincount(window, np.nan_to_num(grid_kw).clip(0) * hours) / np.bincount(window, hours)
        counted = np.unique(window[self.counts(local_starts, hours)])
        means_kw, days = means_kw[counted], days[counted]
        return {int(day): float(means_kw[days == day].max()) for day in np.unique(days)}

    def bill(self, local_starts: Floats, hours: Floats, grid_kw: Floats, earlier_kw: Sequence[float] = ()) -> float:
        """What these slots add to the months' charges. `earlier_kw` are the first month's peaks before them."""
        peaks_kw = self.daily_peaks_kw(local_starts, hours, grid_kw)
        months, kw = months_of(np.array(list(peaks_kw), np.int64)), np.array(list(peaks_kw.values()))
        months, kw = np.append(months, [_first_month(local_starts)] * len(earlier_kw)), np.append(kw, earlier_kw)
        charged = sum(self.charge(self.measure_kw(kw[months == month].tolist())) for month in np.unique(months))
        return charged - (self.charge(self.measure_kw(earlier_kw)) if earlier_kw else 0)

    def windows(self, local_starts: Floats) -> tuple[Indices, Indices]:
        """The metering window of each slot, and the local day of each window."""
        # The clock going back starts a new window, though its number may be the same.
        opens = np.append(True, (np.diff(local_starts // (60 * self.minutes)) != 0) | (np.diff(local_starts) <= 0))
        return np.cumsum(opens) - 1, (local_starts[opens] // DAY_SECONDS).astype(np.intp)


@lru_cache(maxsize=256)
def _covered(periods: tuple[Period, ...], day: int) -> NDArray[np.bool_]:
    """For each quarter-hour of a local day. Each plan asks again for a month of days."""
    starts = range(day * DAY_SECONDS, (day + 1) * DAY_SECONDS, SLOT_SECONDS)
    return np.array([any(period.covers(start) for period in periods) for start in starts])


def _first_month(local_starts: Floats) -> int:
    return int(months_of((local_starts[:1] // DAY_SECONDS).astype(np.int64))[0])


def add_peak_charge(problem: Problem, charge: PeakCharge, imports: Indices) -> Callable[[Solution], Floats]:
    """Each day's peak >= the mean import of each window that counts. Returns what reads a plan's `peak_room_kw`."""
    horizon, program, record = problem.horizon, problem.program, problem.horizon.peak
    window, window_days = charge.windows(starts := horizon.local_edges[:-1])
    counted = np.unique(window[charge.counts(starts, horizon.hours)])
    if not len(counted):
        return lambda _: np.full(len(starts), np.inf)
    slots = np.flatnonzero(np.isin(window, counted))
    window, imports, hours = counted.searchsorted(window[slots]), imports[slots], horizon.hours[slots]
    days, day_of_window = np.unique(window_days[counted], return_inverse=True)
    first = counted == 0
    window_hours = np.bincount(window, hours) + record.window_hours * first
    peaks = program.variables(len(days))
    rows = program.rows(len(first), -np.inf, -record.window_kwh * first)
    program.add(rows[window], imports, hours)
    program.add(rows, peaks[day_of_window], -window_hours)
    months = months_of(days)
    known_kw = {_first_month(starts): (*record.earlier_days_kw, *_given(record.cap_kw))}
    month_readers = [
        _add_month(problem, charge, peaks[months == month], known_kw.get(month, _given(record.next_cap_kw)))
        for month in np.unique(months).tolist()
    ]

    def room_kw(solution: Solution) -> Floats:
        import_kw = solution.values[imports]
        used_kwh = np.bincount(window, import_kw * hours) + record.window_kwh * first
        means_kw = used_kwh / window_hours
        reached_kw = np.array([means_kw[day_of_window == day].max() for day in range(len(days))])
        by_month = zip(month_readers, np.unique(months), strict=True)
        free_kw = np.concatenate([read(reached_kw[months == month]) for read, month in by_month])
        spare_kwh = np.maximum(free_kw[day_of_window] * window_hours - used_kwh, 0)
        every_kw = np.full(len(starts), np.inf)
        every_kw[slots] = import_kw + (spare_kwh / np.bincount(window, hours))[window]
        return every_kw

    return room_kw


def _given(cap_kw: float) -> tuple[float, ...]:
    return (cap_kw,) if cap_kw else ()


def _add_month(
    problem: Problem, charge: PeakCharge, peaks: Indices, known_kw: Sequence[float]
) -> Callable[[Floats], Floats]:
    """The sum of the n highest is the least n * level + sum of what lies above that level."""
    program = problem.program
    count = min(charge.highest_days, len(known_kw) + len(peaks))
    all_peaks = np.append(peaks, program.variables(len(known_kw), known_kw, known_kw))
    level, excess = program.variables(1), program.variables(len(all_peaks))
    rows = program.rows(len(all_peaks), 0, np.inf)
    for variables, sign in (excess, 1), (np.repeat(level, len(rows)), 1), (all_peaks, -1):
        program.add(rows, variables, sign)
    measure = program.rows(1, -np.inf, 0)
    program.add(measure, level)
    program.add_sum(measure, excess, 1 / count)
    edges_kw = np.array([(tier.up_to_kw or np.inf) - _TIER_MARGIN_KW for tier in charge.tiers])
    if charge.price_per_kw is not None:
        program.add(measure, program.variables(1, cost=charge.price_per_kw), -1)
    else:
        record = problem.horizon.peak
        window_kw = record.window_kwh / (charge.minutes / 60)
        most_kw = (problem.fixed_kw + problem.flexible_max_kw).max(initial=0) + window_kw
        picks = program.variables(len(edges_kw), upper=1, cost=[tier.price for tier in charge.tiers])
        program.add_sum(program.rows(1, 1, 1), picks)
        program.add_sum(measure, picks, -np.minimum(edges_kw, max([most_kw, *known_kw])))
        program.choices.insert(0, OneOf(picks, tries=len(picks), try_unused=True))

    def free_kw(reached_kw: Floats) -> Floats:
        highest_kw = np.sort(np.append(reached_kw, known_kw))[-count:]
        tier_slack_kw = 0.0
        if len(edges_kw):
            tier_slack_kw = max(edges_kw[np.searchsorted(edges_kw, highest_kw.mean() - 1e-4)] - highest_kw.mean(), 0)
        return np.asarray(np.maximum(reached_kw, highest_kw[0]) + tier_slack_kw)

    return free_kw
