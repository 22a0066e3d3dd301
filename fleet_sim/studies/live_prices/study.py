"""Runs the fleet under the plain tariff, sets a load limit below its peak, and runs it again under dynamic prices."""

import logging
import math
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from aggregator.fleet.broker import embedded_broker
from aggregator.programs.pricing.live.fleet_pricer import FleetPricer
from aggregator.programs.pricing.live.programme import Pricing
from aggregator.programs.pricing.terms import FleetPricing
from aggregator.programs.pricing.training.dataset import LEAST_DAYS
from edge_agent.drivers.simulated.generated import GeneratedPrices
from edge_agent.programs.pricing.program import HomePricing
from edge_agent.snapshot import GRID
from fleet_sim.simulation.lockstep import Lockstep, lockstep
from fleet_sim.studies.live_prices import world as worlds
from fleet_sim.studies.live_prices.world import ELASTIC, FIRST_DAY, FUZZY, PLANNER, ZONE
from fleet_sim.support.terminal import AddBar
from hearth_runtime.slots import Floats

MARKUP_RANGE, PLAIN_MARKUP, QUADRATIC_COST = (1.0, 3.0), 2.0, 3e-4
TRIAL_DAYS = LEAST_DAYS + 1
_KINDS = FUZZY, FUZZY, ELASTIC, FUZZY, PLANNER, FUZZY, FUZZY, ELASTIC, FUZZY, FUZZY
_REVENUE_WINDOW_HOURS = 6


@dataclass
class Watched:
    """What the aggregator said in the last round before each hour."""

    expected_kw: Floats
    reported_kw: Floats
    models: dict[datetime, str] = field(default_factory=dict)
    trainings: int = 0
    warned_hours: int = 0


@dataclass(frozen=True)
class Study:
    """Series are hourly, over the trial and the days after it. The plain tariff's have only the latter."""

    seed: int
    kinds: list[str]
    start: datetime
    limit_kw: float
    wholesale: Floats
    price: Floats
    load_kw: Floats
    plain_kw: Floats
    watched: Watched
    answers: int
    broken_limits: int

    @property
    def priced(self) -> slice:
        return slice(24 * TRIAL_DAYS, None)

    def figures(self) -> dict[str, Any]:
        load_kw = self.load_kw[self.priced]
        missed_kw = self.watched.expected_kw[self.priced] - load_kw
        figures = {
            "load_limit_kw": self.limit_kw,
            "peak_kw": float(load_kw.max()),
            "plain_peak_kw": float(self.plain_kw.max()),
            "expected_load_error": float(np.sqrt(np.nanmean(missed_kw**2)) / load_kw.mean()),
        }
        wholesale = self.wholesale[self.priced]
        tariffs = {"": (self.price[self.priced], load_kw), "plain_": (PLAIN_MARKUP * wholesale, self.plain_kw)}
        for prefix, (price, kw) in tariffs.items():
            figures[f"{prefix}revenue"] = float(price @ kw)
            figures[f"{prefix}profit"] = float((price - wholesale - QUADRATIC_COST * kw) @ kw)
        return {
            "seed": self.seed,
            "homes": len(self.kinds),
            "hours_over_limit": int((load_kw > self.limit_kw).sum()),
            "plain_hours_over_limit": int((self.plain_kw > self.limit_kw).sum()),
            **{name: round(value, 4) for name, value in figures.items()},
            "trainings": self.watched.trainings,
            "models_adopted": len(self.watched.models),
            "expected_loads_published": self.answers,
            "warned_hours": self.watched.warned_hours,
            "limit_violations": self.broken_limits,
        }


def run_study(homes: int, days: int, limit_share: float, seed: int, add_bar: AddBar) -> Study:
    # Each hour of the trial would say that there is no model yet.
    logging.getLogger("aggregator.programs.pricing").setLevel(logging.ERROR)
    kinds = [_KINDS[at % len(_KINDS)] for at in range(homes)]
    plain = worlds.priced_world(kinds, FIRST_DAY + timedelta(TRIAL_DAYS), days, PLAIN_MARKUP, seed)
    with lockstep(plain, None) as fleet:
        fleet.run_until(plain.end, add_bar("plain", (plain.end - plain.start) // fleet.cycle))
        plain_kw = _hourly_kw(fleet)
    wholesale = GeneratedPrices(seed, ZONE).prices(plain.slots.start, len(plain.slots), plain.end)[::4]
    terms = FleetPricing(
        markup_range=MARKUP_RANGE,
        quadratic_cost=QUADRATIC_COST,
        load_limit_kw=math.floor(10 * limit_share * plain_kw.max()) / 10,
        revenue_cap=float((PLAIN_MARKUP * wholesale * plain_kw).reshape(-1, _REVENUE_WINDOW_HOURS).sum(axis=1).max()),
        window_hours=_REVENUE_WINDOW_HOURS,
        trial_spread=1,
    )
    world = worlds.priced_world(kinds, FIRST_DAY, TRIAL_DAYS + days, PLAIN_MARKUP, seed)
    hours = len(world.slots) // 4
    watched = Watched(np.full(hours, np.nan), np.full(hours, np.nan))
    with embedded_broker() as broker, worlds.priced_fleet(world, broker, terms) as fleet:
        assert fleet.aggregator is not None
        pricing = fleet.aggregator.programmes.of(Pricing)
        hour_done = add_bar("priced", hours)
        for hour in range(hours):
            fleet.run_until(
                world.start + timedelta(hours=hour + 1), lambda: _await_training(pricing, watched, fleet.now)
            )
            if hour + 1 < hours:
                _note_round(pricing, watched, hour + 1, fleet.now)
            hour_done()
        recorded, wholesale = pricing.ledger.read([world.dwellings[0].name], world.slots.start // 4, hours)
        answers = sum(gateway.program(HomePricing).inferences for gateway in fleet.gateways)
        load_kw, broken = _hourly_kw(fleet), sum(int(truth.broke_limit.sum()) for truth in fleet.truths)
    series = wholesale[0], recorded.price[0], load_kw, plain_kw
    return Study(seed, kinds, world.start, terms.load_limit_kw or 0, *series, watched, answers, broken)


def _await_training(pricing: Pricing, watched: Watched, now: datetime) -> None:
    """The virtual clock stands still meanwhile."""
    pricer = pricing.pricer
    assert isinstance(pricer, FleetPricer)
    if pricer.job is not None:
        pricer.job.is_done(wait_seconds=None)
        watched.trainings += 1
    if pricer.current is not None and pricer.current.manifest.version not in watched.models.values():
        watched.models[now] = pricer.current.manifest.version


def _note_round(pricing: Pricing, watched: Watched, hour: int, now: datetime) -> None:
    if pricing.latest is not None and (expected_kw := pricing.latest[1].expected_kw) is not None:
        watched.expected_kw[hour] = expected_kw[1]
        watched.reported_kw[hour] = pricing.reported_kw(now)[0]
    watched.warned_hours += hour >= 24 * TRIAL_DAYS and bool(pricing.warnings())


def _hourly_kw(fleet: Lockstep) -> Floats:
    for gateway in fleet.gateways:
        gateway.cycle(fleet.now)
    return np.asarray(np.sum([truth.power_kw[GRID] for truth in fleet.truths], axis=0).reshape(-1, 4).mean(axis=1))
