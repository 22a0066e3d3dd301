"""Learns households from a trial, makes offers by each method, and judges by the true households."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from aggregator.programs.incentives.decision import Terms, decide
from aggregator.programs.incentives.learned import LearnedHomes
from aggregator.programs.incentives.methods import Method, Offers
from aggregator.programs.incentives.training.training import learn
from fleet_sim.studies.incentives import history, optimum
from fleet_sim.studies.incentives.history import FIRST_DAY, RATES, SLOPES
from fleet_sim.studies.incentives.responders import EventHour, PaperHomes, Responders, StubbornHomes
from fleet_sim.support.terminal import AddBar
from fleet_sim.support.workers import spare_cores
from hearth_runtime.slots import Floats, from_epoch
from protocol.incentives.events import Events
from protocol.incentives.messages import REMEMBERED_EVENTS
from protocol.messages.statement import hourly_pay

HOMES, TARGET_KW, CONFIDENCE = 100, 100.0, 0.9
DEFAULT, PSO, INDIVIDUAL, SURE = "default", "particle swarm", "individual offers", "default, nine times in ten"
_terms = partial(Terms, target_kw=TARGET_KW, rate_range=RATES, slope_range=SLOPES)
TERMS = {
    DEFAULT: _terms(),
    PSO: _terms(method=Method.PSO),
    INDIVIDUAL: _terms(offers=Offers.INDIVIDUAL),
    SURE: _terms(confidence=CONFIDENCE),
}
_TRIAL_YEARS, _YEAR_SECONDS, _STUBBORN_TRIAL, _STUBBORN_JUDGED = 3, 365 * 86400, 400, 60
_ANY_RATE = 0.0, 200.0


@dataclass(frozen=True)
class Played:
    """By event. The other costs are those of the same reduction, with full information."""

    expected_kw: Floats
    """What the households give on average."""
    metered_kw: Floats
    cost: Floats
    least_cost: Floats
    flat_cost: Floats

    @property
    def cost_ratio(self) -> float:
        return float(np.mean(self.cost / self.least_cost))

    @property
    def saving(self) -> float:
        return float(1 - self.cost.sum() / self.flat_cost.sum())

    @property
    def miss(self) -> float:
        return float(np.abs(self.expected_kw / TARGET_KW - 1).mean())

    @property
    def metered_miss(self) -> float:
        return float(np.abs(self.metered_kw / TARGET_KW - 1).mean())

    @property
    def met(self) -> float:
        return float(np.mean(self.metered_kw >= TARGET_KW))


@dataclass(frozen=True)
class Study:
    seed: int
    paper: dict[str, Played]
    stubborn: dict[str, Played]
    surface: Floats
    """For the paper's homes in one event, by rate and slope: rate, slope, true kW, true cost, and the model's kW."""

    def figures(self) -> dict[str, Any]:
        keys, figures = {"default": DEFAULT, "pso": PSO, "individual": INDIVIDUAL}, dict[str, float]()
        default = self.paper[DEFAULT]
        figures["saving_vs_flat"] = default.saving
        figures["optimum_saving_vs_flat"] = float(1 - default.least_cost.sum() / default.flat_cost.sum())
        for key, name in keys.items():
            figures[f"{key}_cost_ratio"] = self.paper[name].cost_ratio
            figures[f"{key}_saving_vs_flat"] = self.paper[name].saving
            figures[f"{key}_miss"] = self.paper[name].miss
            for what in "cost_ratio", "miss", "metered_miss":
                figures[f"stubborn_{key}_{what}"] = getattr(self.stubborn[name], what)
        figures |= {"met_at_confidence": self.paper[SURE].met, "stubborn_met_at_confidence": self.stubborn[SURE].met}
        return {"seed": self.seed} | {name: round(value, 4) for name, value in figures.items()}


def run_study(seed: int, add_bar: AddBar, ray: str | None = None) -> Study:
    with spare_cores(ray=ray) as workers:
        stubborn, rng = workers.submit(play_stubborn, seed), np.random.default_rng(seed)
        homes = PaperHomes.draw(HOMES, rng)
        years = [
            history.blocks_in_each_context(FIRST_DAY + year * _YEAR_SECONDS, homes.usual_kw, rng)
            for year in range(_TRIAL_YEARS + 1)
        ]
        past = history.trial(homes, [hour for year in years[:-1] for block in year for hour in block], rng)
        learned_one = add_bar("learning", 1)
        learned = learned_from(past, seed)
        learned_one()
        # The hours of a block before the judged one have been metered, as the paper's have.
        runs = years[-1]
        paper = play(homes, learned, past, runs, rng, add_bar("offers", 2 * len(runs)))
        return Study(seed, paper, stubborn.result(), _surface(homes, learned, past, runs[0][0]))


def play_stubborn(seed: int, trial_events: int = _STUBBORN_TRIAL) -> dict[str, Played]:
    rng = np.random.default_rng([seed, 1])
    homes = StubbornHomes.draw(HOMES, rng)
    occasions = history.scattered(FIRST_DAY, trial_events + _STUBBORN_JUDGED, homes.usual_kw, rng)
    past = history.trial(homes, occasions[:trial_events], rng)
    return play(homes, learned_from(past, seed), past, [[each] for each in occasions[trial_events:]], rng)


def names_of(count: int) -> list[str]:
    return [f"home-{at}" for at in range(count)]


def learned_from(past: Events, seed: int, steps: int | None = None) -> LearnedHomes:
    now = from_epoch(past.start.max())
    return learn(names_of(len(past.start)), past, ZoneInfo("UTC"), None, now, seed, steps=steps)[0]


def play(
    homes: Responders,
    learned: LearnedHomes,
    past: Events,
    runs: Sequence[Sequence[EventHour]],
    rng: np.random.Generator,
    on_run: Callable[[], None] = lambda: None,
) -> dict[str, Played]:
    """The last hour of each run is judged. For each kind of offer, the homes live through those of one method."""
    rows: dict[str, list[list[float]]] = {name: [] for name in TERMS}
    for lived in DEFAULT, INDIVIDUAL:
        living, known = copy.copy(homes), past
        alike = [name for name in TERMS if TERMS[name].offers == TERMS[lived].offers]
        for occasion, is_judged in ((occasion, occasion is run[-1]) for run in runs for occasion in run):
            known = known.take(steps=slice(-REMEMBERED_EVENTS, None))
            events = known.then(history.row_of(occasion, np.nan, np.nan, np.nan))
            response = learned.response(names_of(len(homes.usual_kw)), events)
            made = {
                name: decide(TERMS[name], response, learned.manifest, 1) for name in (alike if is_judged else [lived])
            }
            if is_judged:
                for name, decision in made.items():
                    rows[name].append(_judged(copy.copy(living), occasion, decision.rate, decision.slope, name, rng))
                on_run()
            offer = made[lived].rate, made[lived].slope
            metered_kw = np.where(np.isnan(offer[0]), np.nan, living.live_through(occasion, *offer, rng))
            known = known.then(history.row_of(occasion, *offer, metered_kw))
    return {name: Played(*np.array(each).T) for name, each in rows.items()}


def _judged(
    homes: Responders, occasion: EventHour, rate: Floats, slope: Floats, method: str, rng: np.random.Generator
) -> list[float]:
    truth = partial(homes.expected_kw, occasion)
    kw = truth(rate, slope)
    least = optimum.individual_cost if method == INDIVIDUAL else optimum.common_cost
    costs = (
        np.nansum(hourly_pay(rate, slope, kw)),
        least(truth, kw.sum(), RATES, SLOPES),
        optimum.common_cost(truth, kw.sum(), _ANY_RATE, (0, 0)),
    )
    metered_kw = homes.live_through(occasion, rate, slope, rng)[np.isfinite(rate)].sum()
    return [float(each) for each in (kw.sum(), metered_kw, *costs)]


def _surface(homes: Responders, learned: LearnedHomes, past: Events, occasion: EventHour) -> Floats:
    grid = np.meshgrid(np.linspace(*RATES, 21), np.linspace(*SLOPES, 21), indexing="ij")
    rate, slope = (each.ravel() for each in grid)
    kw = homes.expected_kw(occasion, rate[:, None], slope[:, None])
    response = learned.response(names_of(HOMES), past.then(history.row_of(occasion, np.nan, np.nan, np.nan)))
    cost, modelled_kw = hourly_pay(rate[:, None], slope[:, None], kw), response(rate[None], slope[None]).kw
    return np.array([rate, slope, kw.sum(axis=1), cost.sum(axis=1), modelled_kw.sum(axis=0)]).reshape(5, 21, 21)
