"""Each method finds its capacity, the bids are cleared, and then every method follows the same instructions."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from aggregator.programs.bidding.clearing import Clearing, clear
from aggregator.programs.load_control import stack_method
from aggregator.programs.load_control.event import Event, Schedule
from aggregator.programs.load_control.hdde import method as hdde
from aggregator.programs.load_control.hdde.search import Search
from aggregator.programs.load_control.physics import Rooms
from aggregator.programs.load_control.units import Flags
from fleet_sim.studies.load_control import paper
from fleet_sim.support.workers import spare_cores
from hearth_runtime.slots import Floats, to_wire

MARGIN = 0.9
DEFAULT, HDDE, GROUPS, NAIVE = "default", "hdde", "hdde_by_group_means", "raised_setpoints"
_RAISED_K = 2.0


@dataclass(frozen=True)
class Capacity:
    kw: Floats
    papers_count_kw: Floats
    """The rated power of every idle unit."""
    seconds: float


@dataclass(frozen=True)
class Run:
    """One method in stage 3. Series have a value for each minute."""

    asked_kw: Floats
    baseline_kw: Floats
    power_kw: Floats
    highest_ppd: Floats
    """One value for each home."""
    starts_per_hour: float
    seconds: float

    @property
    def missed_kw(self) -> Floats:
        return np.asarray(np.abs(self.baseline_kw - self.power_kw - self.asked_kw)[: paper.SHED_MINUTES])


@dataclass(frozen=True)
class Study:
    """Lists have an item for each aggregator."""

    seed: int
    search: Search
    capacities: Mapping[str, Sequence[Capacity]]
    need_kw: Floats
    clearing: Clearing
    runs: Mapping[str, Sequence[Run]]

    def capacity_kw(self, method: str) -> Floats:
        return np.asarray(sum(capacity.kw for capacity in self.capacities[method]))

    def total(self, method: str, series: str) -> Floats:
        return np.asarray(sum(getattr(run, series) for run in self.runs[method]))

    def highest_ppd(self, method: str) -> Floats:
        return np.concatenate([run.highest_ppd for run in self.runs[method]])

    def figures_of(self, method: str) -> dict[str, Any]:
        runs, ppd = self.runs[method], self.highest_ppd(method)
        rebound = (self.total(method, "power_kw") / self.total(method, "baseline_kw"))[paper.SHED_MINUTES :].max()
        error = self.total(method, "missed_kw").sum() / np.nansum(self.total(method, "asked_kw"))
        figures = {
            "tracking_error": round(error, 5),
            "homes_over_limit": int(np.count_nonzero(ppd > paper.PPD_LIMIT)),
            "highest_ppd": round(float(ppd.max()), 4),
            "starts_per_hour": round(sum(run.starts_per_hour * len(run.highest_ppd) for run in runs) / len(ppd), 4),
            "rebound": round(float(rebound), 4),
        }
        if capacities := self.capacities.get(method):
            figures |= {
                "capacity_kw": to_wire(self.capacity_kw(method)),
                "capacity_kwh": round(float(self.capacity_kw(method).sum()) / 4, 4),
                "papers_count_kwh": round(sum(float(one.papers_count_kw.sum()) for one in capacities) / 4, 4),
                "seconds": round(sum(one.seconds for one in capacities) + sum(run.seconds for run in runs), 4),
            }
        return figures

    def figures(self) -> dict[str, Any]:
        methods = {method: self.figures_of(method) for method in self.runs}
        return {
            "seed": self.seed,
            "homes": len(self.highest_ppd(DEFAULT)),
            "homes_over_limit": methods[DEFAULT]["homes_over_limit"],
            "tracking_error": methods[DEFAULT]["tracking_error"],
            "capacity_vs_hdde": round(methods[DEFAULT]["capacity_kwh"] / methods[HDDE]["capacity_kwh"], 4),
            "speed_vs_hdde": round(methods[HDDE]["seconds"] / methods[DEFAULT]["seconds"], 4),
            "need_kw": to_wire(self.need_kw),
            "shortfall_kw": to_wire(self.clearing.shortfall_kw),
            "price": to_wire(self.clearing.price),
            **methods,
            "paper": {
                "capacity_kwh": float(paper.CAPACITY_KW.sum() / 4),
                "need_kwh": float(paper.NEED_KW.sum() / 4),
                "homes_over_limit": paper.HOMES_OVER_LIMIT,
                "homes_checked": paper.HOMES_CHECKED,
            },
        }


def run_study(seed: int, homes: int, search: Search, on_step: Callable[[], None], ray: str | None) -> Study:
    """`on_step` is called twice for each aggregator."""
    events, searches, share = [], [], homes / paper.HOMES
    edges = (share * np.cumsum([0, *(portfolio.homes for portfolio in paper.AGGREGATORS.values())])).round()
    for at, portfolio in enumerate(paper.AGGREGATORS.values()):
        events.append(paper.afternoon(int(edges[at + 1] - edges[at]), np.random.default_rng([seed, at])))
        groups = min(max(round(portfolio.groups * share), 4), portfolio.groups)
        searches.append(replace(search, groups=groups, seed=seed))
    with spare_cores(waits=True, ray=ray) as workers:

        def for_each(stage: Callable[[Event, Search], dict[str, Any]]) -> dict[str, list[Any]]:
            jobs = [workers.submit(stage, *arguments) for arguments in zip(events, searches, strict=True)]
            for job in jobs:
                job.add_done_callback(lambda _: on_step())
            return {method: [job.result()[method] for job in jobs] for method in jobs[0].result()}

        capacities = for_each(_find_capacity)
        need_kw, clearing = _clear_bids(capacities)
        instructed_kw = clearing.accepted_kw.reshape(len(events), -1, len(need_kw)).sum(axis=1)
        events = [event.asking(paper.by_minute(kw)) for event, kw in zip(events, instructed_kw, strict=True)]
        return Study(seed, search, capacities, need_kw, clearing, for_each(_follow))


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    began = time.thread_time()
    return work(), time.thread_time() - began


def _find_capacity(event: Event, search: Search) -> dict[str, Capacity]:
    default_kw, default_seconds = _timed(partial(stack_method.most_in_each_row, event))
    found, hdde_seconds = _timed(partial(hdde.most_energy, event, search))
    idle_anyway_kw = event.physics.units.rated_kw.sum() - paper.by_slot(event.baseline_kw)
    hdde_kw = paper.by_slot(found.schedule.delivered_kw)
    return {
        DEFAULT: Capacity(default_kw, default_kw + idle_anyway_kw, default_seconds),
        HDDE: Capacity(hdde_kw, hdde_kw + idle_anyway_kw, hdde_seconds),
    }


def _clear_bids(capacities: Mapping[str, Sequence[Capacity]]) -> tuple[Floats, Clearing]:
    """Only what both methods find is bid, and the need is the paper's share of it."""
    found_kw = np.array([[capacity.kw for capacity in method] for method in capacities.values()])
    offered_kw = MARGIN * np.maximum(found_kw.min(axis=0), 0)
    need_kw = offered_kw.sum(axis=0) * paper.NEED_KW / paper.CAPACITY_KW
    prices = np.array([portfolio.prices for portfolio in paper.AGGREGATORS.values()])
    steps = prices.shape[1]
    return need_kw, clear(need_kw, prices.ravel(), np.repeat(offered_kw / steps, steps, axis=0))


def _follow(event: Event, search: Search) -> dict[str, Run]:
    answer, default_seconds = _timed(partial(stack_method.schedule, event))
    grouped, hdde_seconds = _timed(partial(hdde.schedule, event, search))
    return {
        DEFAULT: _judge(event, answer.schedule, default_seconds),
        HDDE: _judge(event, grouped.schedule, hdde_seconds),
        GROUPS: _judge(event, _without_limits(event, grouped.wanted_on)),
        NAIVE: _judge(event, _without_limits(event, np.empty((0, 0), bool), _RAISED_K)),
    }


def _without_limits(event: Event, shed_on: Flags, raised_k: float = 0.0) -> Schedule:
    """Units follow `shed_on`, if there is one, during the shed. Otherwise thermostats run them."""
    rooms, on = Rooms(event.physics, event.state), []
    for minute, is_shedding in enumerate(event.is_shedding.tolist()):
        follows = is_shedding and len(shed_on) > 0
        rooms.advance(shed_on[minute] if follows else rooms.thermostats(raised_k * is_shedding))
        on.append(rooms.on)
    return Schedule(event, np.array(on), np.array(on) @ event.physics.units.rated_kw, rooms.state)


def _judge(event: Event, schedule: Schedule, seconds: float = 0.0) -> Run:
    highest_ppd, starts = paper.ppd(schedule.air_c()).max(axis=0), schedule.measured.starts_per_hour
    return Run(event.shed_kw, event.baseline_kw, schedule.power_kw, highest_ppd, starts, seconds)
