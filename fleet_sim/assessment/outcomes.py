"""Runs a community through the cases, in stretches that a worker takes, and sums up what its meters would show."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from fleet_sim.assessment.community import Community
from fleet_sim.assessment.replay import CASES, Case, State, replay_cases
from fleet_sim.assessment.reserves import PAST_DAYS
from hearth_runtime.slots import Floats

_STRETCH_DAYS = 14
# Less than this beyond a limit is rounding.
ROUNDING_KW = 0.01


@dataclass(frozen=True)
class Outcome:
    """Of one case, for the counted time."""

    bills: Floats
    curtailed_kwh: Floats
    """Both by home."""
    fleet_kw: Floats
    """The members' sum, by step."""
    groups_kw: Floats
    """With the non-members, by step and group."""
    community: Community
    series_kw: Floats | None
    """Of the batteries and of curtailment, by step and home."""

    @property
    def excess_kw(self) -> Floats:
        """Beyond the import limit and beyond the export limit, by step and group. Within a limit it is negative."""
        counted = self.community.counted
        return np.array([self.groups_kw - counted.import_limit_kw, -self.groups_kw - counted.export_limit_kw])

    @property
    def hours_over(self) -> Floats:
        """The import limit and the export limit, by group."""
        return np.asarray((self.excess_kw > ROUNDING_KW).sum(axis=1) * self.community.steps.hours)

    @property
    def hours_over_any(self) -> float:
        return float((self.excess_kw > ROUNDING_KW).any(axis=(0, 2)).sum() * self.community.steps.hours)

    @property
    def worst_shares(self) -> Floats:
        """Of a limit, by group. It is infinite where a limit of 0 is passed."""
        counted, is_import = self.community.counted, self.groups_kw > 0
        limits_kw = np.where(is_import, counted.import_limit_kw, counted.export_limit_kw)
        over_zero = np.where(np.abs(self.groups_kw) > ROUNDING_KW, np.inf, 0)
        return np.asarray(np.divide(np.abs(self.groups_kw), limits_kw, out=over_zero, where=limits_kw > 0).max(axis=0))

    def figures(self) -> dict[str, Any]:
        community, shares, (import_hours, export_hours) = self.community, self.worst_shares, self.hours_over.tolist()
        most_over_kw = self.excess_kw.max(axis=(0, 1), initial=0).round(4).tolist()
        groups = {
            name: _peaks(self.groups_kw[:, at])
            | {
                "hours_over_import_limit": import_hours[at],
                "hours_over_export_limit": export_hours[at],
                "most_over_limit_kw": most_over_kw[at],
                "worst_limit_share": _if_finite(shares[at]),
            }
            for at, name in enumerate(community.network.names)
        }
        return {
            "bill": round(float(self.bills.sum()), 4),
            "yearly_bill": round(float(self.bills.sum()) * community.to_a_year, 4),
            **_peaks(self.fleet_kw),
            "curtailed_kwh": round(float(self.curtailed_kwh.sum()), 4),
            "hours_over_limits": self.hours_over_any,
            "worst_limit_share": _if_finite(shares.max()),
            "groups": groups,
        }


def _if_finite(share: float) -> float | None:
    return round(float(share), 4) if np.isfinite(share) else None


def _peaks(power_kw: Floats) -> dict[str, float]:
    sides = ("peak_kw", 1), ("export_peak_kw", -1)
    return {key: round(float((sign * power_kw).max(initial=0)), 4) + 0.0 for key, sign in sides}


def stretches(community: Community) -> list[range]:
    """The history, and then the counted time."""
    steps = community.steps
    edges = [0, *range(community.first_counted, steps.count, _STRETCH_DAYS * steps.a_day), steps.count]
    return [range(*pair) for pair in pairwise(edges)]


def outcomes_of(
    community: Community, workers: Executor, advance: Callable[[], None], keeps_series: bool = False
) -> dict[Case, Outcome]:
    steps, own, network = community.steps, community.equipment, community.network
    states: dict[Case, State] = {"uncontrolled": State.first(own, network)}
    sums: dict[Case, list[tuple[Floats, ...]]] = {case: [] for case in CASES}
    for number, stretch in enumerate(stretches(community)):
        first = max(stretch.start - PAST_DAYS * steps.a_day, 0)
        known = community.conditions[first : stretch.stop + steps.a_day]
        job = known, steps.hours, own, network, states, range(stretch.start - first, stretch.stop - first)
        parts_kw, states = workers.submit(replay_cases, *job).result()
        if number == 0:
            states = dict.fromkeys(CASES, states["uncontrolled"])
        else:
            for case in CASES:
                sums[case].append(_sums(community, stretch, parts_kw[case], keeps_series))
        advance()
    outcomes = {}
    for case in CASES:
        bills, curtailed_kwh, fleet_kw, groups_kw, series_kw = zip(*sums.pop(case), strict=True)
        by_step = np.concatenate(fleet_kw), np.concatenate(groups_kw)
        series = np.concatenate(series_kw, axis=1) if keeps_series else None
        outcomes[case] = Outcome(np.sum(bills, axis=0), np.sum(curtailed_kwh, axis=0), *by_step, community, series)
    return outcomes


def _sums(community: Community, stretch: range, parts_kw: Floats, keeps_series: bool) -> tuple[Floats, ...]:
    """The arrays of an outcome, for one stretch."""
    given, hours = community.conditions[stretch.start : stretch.stop], community.steps.hours
    grid_kw = given.load_kw - given.pv_kw + parts_kw.sum(axis=0)
    return (
        hours * (given.import_price @ grid_kw.clip(0) + given.export_price @ grid_kw.clip(max=0)),
        hours * parts_kw[1].sum(axis=0),
        grid_kw.sum(axis=1).astype(np.float32),
        (community.network.totals(grid_kw) + given.others_kw).astype(np.float32),
        parts_kw[: 2 if keeps_series else 0].astype(np.float32),
    )
