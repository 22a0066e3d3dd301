"""One summer day with three short events an hour, each previewed, run by real gateways, metered and settled.

The flats are one group and the houses another, so that a shed's recovery needs no idle time.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from aggregator.fleet.broker import embedded_broker
from aggregator.fleet.market import Market
from aggregator.programs.dispatch.requests import DispatchRequest
from aggregator.programs.events import Events
from aggregator.programs.incentives.live.records import IncentiveRequest
from aggregator.programs.load_control.live import forecast
from aggregator.programs.load_control.live.programme import LoadControl
from aggregator.programs.load_control.live.records import Shares
from aggregator.programs.load_control.live.requests import ShedRequest, Window, minute_of
from aggregator.programs.views import Preview, Previewed
from aggregator.service import Aggregator
from aggregator.settings import AggregatorSettings
from edge_agent.snapshot import GRID, LOAD
from fleet_sim.live_fleet import RULES, summer_world
from fleet_sim.runs.cases import uncontrolled_case
from fleet_sim.simulation.lockstep import Lockstep, lockstep
from fleet_sim.simulation.scenario import ScenarioGroup, World
from fleet_sim.support.terminal import AddBar
from hearth_runtime.errors import InputError
from hearth_runtime.slots import SLOT, SLOT_HOURS, SLOT_SECONDS, slot_of

FLATS, HOUSES = "flats", "houses"
KINDS = "shed", "incentive", "limit"
_STARTS = {"shed": 15, "incentive": 15, "limit": 45}
"""In minutes past each hour."""
_NOTICE, _MINUTES, _RECOVERY_MINUTES = timedelta(minutes=8), 15, 35
_HISTORY_DAYS, _SIZES_STREAM, _LEAST_KW, _LEAST_KW_A_HOUSE = 8, 105, 0.5, 0.2


@dataclass(frozen=True)
class Judged:
    kind: str
    start: datetime
    previewed: Previewed
    """With the delivery at the simulated meters, and the cost by the ledger."""

    @property
    def widths(self) -> list[float]:
        """Of the two ranges, each as a share of its middle."""
        ranges = self.previewed.reduction_range_kw, self.previewed.cost_range
        return [2 * (ends[1] - ends[0]) / abs(sum(ends)) if ends and sum(ends) else math.inf for ends in ranges]


@dataclass(frozen=True)
class Study:
    seed: int
    homes: int
    events: list[Judged]
    refused: int
    broken_limits: int

    def summary(self, kind: str | None = None) -> dict[str, Any]:
        events = [each for each in self.events if kind in (None, each.kind)]
        held, widths = np.array([each.previewed.held for each in events], bool), [each.widths for each in events]
        figures = {
            "delivery_in_range": held[:, 0].mean(),
            "cost_in_range": held[:, 1].mean(),
            "both_in_range": held.all(axis=1).mean(),
            "delivery_width": np.median(widths, axis=0)[0],
            "cost_width": np.median(widths, axis=0)[1],
            "both_within_a_quarter": (np.max(widths, axis=1) <= 0.25).mean(),
        }
        return {"events": len(events)} | {
            name: round(float(value), 4) if math.isfinite(value) else None for name, value in figures.items()
        }

    @property
    def kinds(self) -> list[str]:
        return [kind for kind in KINDS if any(each.kind == kind for each in self.events)]

    def figures(self) -> dict[str, Any]:
        return {
            "seed": self.seed,
            "homes": self.homes,
            **self.summary(),
            **{kind: self.summary(kind) for kind in self.kinds},
            "refused": self.refused,
            "limit_violations": self.broken_limits,
            "each": [{"kind": e.kind, "start": e.start.isoformat(), **e.previewed.model_dump()} for e in self.events],
        }


def run_study(homes: int, count: int, seed: int, add_bar: AddBar) -> Study:
    """The day ends at midnight, when schedules are settled."""
    world = _world(homes, math.ceil(count / len(KINDS)), seed)
    market = Market(AggregatorSettings(timezone=world.scenario.timezone), Path(), None)
    rng, made = np.random.default_rng([seed, _SIZES_STREAM]), []
    with embedded_broker() as broker, lockstep(world, broker, market, rules=RULES, load_control=True) as fleet:
        aggregator = fleet.aggregator
        assert aggregator is not None
        events, end = Events(aggregator.context, lambda: fleet.now), world.end - timedelta(minutes=45)
        on_cycle = add_bar("the day", (end - world.start) // fleet.cycle)
        for kind, start in islice(_timetable(world), count):
            fleet.run_until(start - _NOTICE, on_cycle)
            try:
                preview = events.preview(request := _request(aggregator, kind, start, fleet.now, rng.random()))
                made.append((events.submit(request), kind, preview))
            except InputError:
                continue
        fleet.run_until(end, on_cycle)
        judged = [_judged(world, fleet, events, *each) for each in made]
        pairs = zip(fleet.truths, uncontrolled_case(world).homes, strict=True)
        # A car that is due soon after the day begins is late in any case.
        broken = sum(int((steered.broke_limit & ~left.broke_limit).sum()) for steered, left in pairs)
        return Study(seed, homes, judged, count - len(made), broken)


def _world(homes: int, hours: int, seed: int) -> World:
    world = summer_world(homes, seed, _HISTORY_DAYS)
    flats = sum(bool(each.switched_units) for each in world.dwellings)
    groups = {HOUSES: ScenarioGroup(homes=homes - flats), FLATS: ScenarioGroup(homes=flats)}
    scenario = world.scenario.model_copy(update={"start_hour": 23 - hours, "hours": hours + 2, "groups": groups})
    return replace(world, scenario=scenario, report_seconds=SLOT_SECONDS)


def _timetable(world: World) -> Iterator[tuple[str, datetime]]:
    """The first hour is quiet, since a gateway that has just started knows little of its rooms."""
    for hour in range(1, 24):
        yield from ((kind, world.start + timedelta(hours=hour, minutes=_STARTS[kind])) for kind in KINDS)


def _request(aggregator: Aggregator, kind: str, start: datetime, now: datetime, size: float) -> BaseModel:
    """For 40 to 90% of a shed's capacity, or 30 to 80% of the houses' range for an hour."""
    if kind == "shed":
        window = Window(start=start, minutes=_MINUTES, recovery_minutes=_RECOVERY_MINUTES, group=FLATS)
        members = aggregator.programmes.of(LoadControl).available(now, FLATS)
        capacity_kw = forecast.capacity(members, window, minute_of(now)).shed_kw[0]
        return ShedRequest(**dict(window), shed_kw=round(max((0.4 + 0.5 * size) * capacity_kw, _LEAST_KW), 1))
    offers = [(home.offer, slot_of(start) - home.offer.slot) for home in aggregator.fleet.within(HOUSES) if home.offer]
    range_kw = sum(offer.hour_range_kw[0, at] for offer, at in offers)
    kw = max((0.3 + 0.5 * size) * range_kw, _LEAST_KW_A_HOUSE * len(offers))
    if kind == "incentive":
        return IncentiveRequest(
            start=start, minutes=_MINUTES, target_kw=round(kw, 1), rate_range=(0.05, 0.5), group=HOUSES
        )
    limit_kw = round(sum(offer.planned_kw[at] for offer, at in offers) - kw, 1)
    return DispatchRequest(limit_kw=limit_kw, start=start, end=start + SLOT, group=HOUSES)


def _judged(world: World, fleet: Lockstep, events: Events, event_id: int, kind: str, preview: Preview) -> Judged:
    """Each kind's own baseline, less what the simulated meters truly showed."""
    aggregator, kept = fleet.aggregator, events.progress(event_id).previewed
    assert aggregator is not None
    assert kept is not None
    at, truths = slot_of(preview.start) - world.slots.start, zip(world.dwellings, fleet.truths, strict=True)
    true_kw = {home.name: {key: kw[at] for key, kw in truth.power_kw.items()} for home, truth in truths}
    if kind == "shed":
        [units_kw] = aggregator.programmes.of(LoadControl).records[event_id].baseline_kw
        shares = Shares.load(aggregator.store.sql, event_id)
        taking_part = {home for home, _ in shares.keys} if shares else set()
        kw = units_kw + sum(true_kw[home][LOAD] - true_kw[home][GRID] for home in taking_part)
    elif kind == "incentive":
        books = aggregator.store.books
        entries = books.numbered(each.number for each in books.payments_in("incentives", [str(event_id)]))
        kw = sum((entry.baseline_kwh or 0) / SLOT_HOURS - true_kw[home][GRID] for home, entry in entries)
    else:
        planned_kw = preview.power.baseline_kw[slot_of(preview.start) - slot_of(preview.power.start)] or 0
        kw = planned_kw - sum(true_kw[home.name][GRID] for home in aggregator.fleet.within(HOUSES))
    return Judged(kind, preview.start, kept.model_copy(update={"reduction_kw": round(float(kw), 4)}))
