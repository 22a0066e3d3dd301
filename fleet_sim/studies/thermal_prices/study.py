"""Learns the homes from a history, prices windows after it by each method, and judges by the true households."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from aggregator.programs.pricing.fleet.climbing import climb
from aggregator.programs.pricing.fleet.decision import Decision, FleetTerms, PricingWindow, decide, problem_of
from aggregator.programs.pricing.fleet.genetic import evolve
from aggregator.programs.pricing.fleet.methods import Method, last
from aggregator.programs.pricing.fleet.problem import Problem, Response, marked_up
from aggregator.programs.pricing.terms import DEFAULT_TOLERANCE
from aggregator.programs.pricing.training.training import Hyperparameters, Network, learn
from edge_agent.drivers.simulated.generated import GeneratedPrices, GeneratedWeather
from energy_data.tables import read_table
from fleet_sim.households.fuzzy import FuzzyHomes
from fleet_sim.support.terminal import AddBar
from fleet_sim.support.workers import spare_cores
from hearth_runtime.errors import InputError
from hearth_runtime.slots import Floats, slot_of
from protocol.price_response.metered import Metered

HOMES, HOURS, TRAINING_HOURS, WINDOWS, WINDOWS_APART_HOURS = 30, 6, 365 * 24, 24, 53
TERMS = FleetTerms(
    markup_range=(1, 2), quadratic_cost=0.01, fixed_cost=1, load_limit_kw=75, revenue_cap=HOMES * HOURS * 5.5
)
OPTIMUM, DEFAULT, GA, PAPER, FIXED = (
    "full information", "default", "genetic algorithm", "the paper's networks and algorithm", "best fixed markup",
)  # fmt: skip
START, ZONE = datetime(2016, 12, 31, 23, tzinfo=UTC), ZoneInfo("Europe/Helsinki")
_NEEDED_HOURS = TRAINING_HOURS + WINDOWS * WINDOWS_APART_HOURS
_GENERATED_CENTS, _PAPER_STEPS = 25, 5000
_FIXED_SHARES = np.linspace(0, 1, 101)


@dataclass(frozen=True)
class Played:
    """By window and hour."""

    prices: Floats
    load_kw: Floats
    profit: Floats
    """By window. Revenue over the cap does not count."""

    @property
    def revenue(self) -> Floats:
        return np.asarray((self.prices * self.load_kw).sum(axis=1))


@dataclass(frozen=True)
class Study:
    seed: int
    has_finnish_data: bool
    wholesale: Floats
    """The prices of the windows in which some prices keep the limits."""
    played: dict[str, Played]
    expected_kw: Floats
    """By the default, under its own prices."""
    errors_kw: dict[str, float]

    def share(self, method: str) -> float:
        return float(self.played[method].profit.sum() / self.played[OPTIMUM].profit.sum())

    def bounded_share(self, method: str) -> float:
        """No window counts for more than its optimum. Only a passed cap can give more."""
        best = self.played[OPTIMUM].profit
        return float(np.minimum(self.played[method].profit, best).sum() / best.sum())

    def over_cap(self, method: str) -> float:
        """The highest revenue, as a multiple of the cap."""
        return float(self.played[method].revenue.max() / (TERMS.revenue_cap or np.inf))

    def figures(self) -> dict[str, Any]:
        keys = {"ga": GA, "default": DEFAULT, "paper": PAPER, "fixed_markup": FIXED}
        figures = {f"{key}_share": self.share(name) for key, name in keys.items()}
        figures |= {f"{key}_bounded_share": self.bounded_share(name) for key, name in keys.items()}
        figures |= {f"{key}_revenue_to_cap": self.over_cap(name) for key, name in keys.items()}
        figures |= {f"{key}_peak_kw": float(self.played[name].load_kw.max()) for key, name in keys.items()}
        figures |= self.errors_kw
        return {"seed": self.seed, "windows": len(self.wholesale)} | {k: round(v, 4) for k, v in figures.items()}


def finnish_market(data: Path) -> tuple[Floats, Floats]:
    """Hourly prices in cents, and temperatures, from 2017 on."""
    found = [path for path in (data / "finland_price_temp/PriceTemp.csv", data / "PriceTemp.csv") if path.is_file()]
    if not found:
        raise InputError(f"{data}: has no PriceTemp.csv, in it or in its folder finland_price_temp")
    table = read_table(found[0], ("price",), ("temp",))
    rows = np.column_stack([table[name].numbers(gaps=True) for name in ("price", "temp")])
    if len(rows := rows[np.isfinite(rows).all(axis=1)]) < _NEEDED_HOURS:
        raise InputError(f"{found[0]}: has {len(rows):,} whole rows, and {_NEEDED_HOURS:,} are needed")
    return rows[:_NEEDED_HOURS, 0], rows[:_NEEDED_HOURS, 1]


def generated_market(seed: int) -> tuple[Floats, Floats]:
    asked = slot_of(START), 4 * _NEEDED_HOURS, START
    prices, weather = GeneratedPrices(seed, ZONE).prices(*asked), GeneratedWeather(seed, ZONE).weather(*asked)
    return _GENERATED_CENTS * prices[::4], weather.outdoor_c[::4]


def run_study(market: tuple[Floats, Floats] | None, seed: int, add_bar: AddBar, ray: str | None = None) -> Study:
    rng, (wholesale, outdoor_c) = np.random.default_rng(seed), market or generated_market(seed)
    homes = FuzzyHomes.draw(HOMES, rng)
    metered = lived(homes, marked_up(wholesale, rng.uniform(*TERMS.markup_range, len(wholesale))), outdoor_c)
    origins = range(TRAINING_HOURS, _NEEDED_HOURS, WINDOWS_APART_HOURS)
    windows = [_window(metered, now, wholesale[now : now + HOURS]) for now in origins]
    problems = [problem_of(TERMS, window, window.wholesale) for window in windows]
    truths = [_truth(homes, metered.load_kw[:, now - 1], outdoor_c[now : now + HOURS]) for now in origins]
    history = metered.span(0, TRAINING_HOURS)
    priced = add_bar("learning", len(Network))
    solved = add_bar("optimum", WINDOWS)
    with spare_cores(ray=ray) as workers:
        shared_run = workers.submit(_priced, history, windows, Hyperparameters(Network.SHARED, seed=seed), list(Method))
        shared_run.add_done_callback(lambda _: priced())
        chosen = {OPTIMUM: list[Floats](), FIXED: list(map(_best_fixed_markup, problems, truths))}
        for problem, truth in zip(problems, truths, strict=True):
            chosen[OPTIMUM].append(_optimum(problem, truth, rng))
            solved()
        per_home, [by_paper] = _priced(
            history, windows, Hyperparameters(Network.PER_HOME, _PAPER_STEPS, seed), [Method.GA]
        )
        priced()
        shared, (by_default, by_ga) = shared_run.result()
    for name, decisions in (DEFAULT, by_default), (GA, by_ga), (PAPER, by_paper):
        chosen[name] = [decision.prices for decision in decisions]
    optima = zip(problems, truths, chosen[OPTIMUM], strict=True)
    kept = np.array([not problem.outcome(best, truth(best[None])[0]).violation for problem, truth, best in optima])
    played = {name: _played(problems, truths, chosen[name], kept) for name in (OPTIMUM, DEFAULT, GA, PAPER, FIXED)}
    expected_kw = np.array([np.full(HOURS, np.nan) if d.expected_kw is None else d.expected_kw for d in by_default])
    errors_kw = {
        "shared_error_kw": shared["home_error_kw"],
        "per_home_error_kw": per_home["home_error_kw"],
        "usual_day_error_kw": shared["usual_day_error_kw"],
    }
    judged_wholesale = np.array([problem.wholesale for problem in problems])[kept]
    return Study(seed, market is not None, judged_wholesale, played, expected_kw[kept], errors_kw)


def lived(homes: FuzzyHomes, prices: Floats, outdoor_c: Floats) -> Metered:
    loads_kw = [np.zeros(count := len(homes.size))]
    for price, temperature_c in zip(prices, outdoor_c, strict=True):
        loads_kw.append(homes.next_kw(loads_kw[-1], price, temperature_c))
    told = np.tile(prices, (count, 1)), np.tile(outdoor_c, (count, 1))
    return Metered(tuple(f"home-{at}" for at in range(count)), START.timestamp(), 60, *told, np.array(loads_kw[1:]).T)


def _window(metered: Metered, now: int, wholesale: Floats) -> PricingWindow:
    seen = metered.span(now - 168, now).span(0, 168 + HOURS)
    seen.price[:, 168:] = marked_up(wholesale, TERMS.plain_markup)
    seen.outdoor_c[:, 168:] = metered.outdoor_c[:, now : now + HOURS]
    return PricingWindow(seen, 168, wholesale, ZONE)


def _truth(homes: FuzzyHomes, previous_kw: Floats, outdoor_c: Floats) -> Response:
    def fleet_kw(prices: Floats) -> Floats:
        loads_kw = [previous_kw]
        for price, temperature_c in zip(prices.T, outdoor_c, strict=True):
            loads_kw.append(homes.next_kw(loads_kw[-1], price[:, None], temperature_c))
        return np.asarray(np.sum(loads_kw[1:], axis=-1).T)

    return fleet_kw


def _priced(
    history: Metered, windows: list[PricingWindow], hyperparameters: Hyperparameters, methods: list[Method]
) -> tuple[dict[str, float], list[list[Decision]]]:
    """The model's errors, and each method's decisions, with the tolerance that `hearth-aggregator prices` has."""
    response, _ = learn(history, ZONE, hyperparameters, None, START)
    terms = [TERMS.model_copy(update={"method": method, "tolerance": DEFAULT_TOLERANCE}) for method in methods]
    decisions = [[decide(each, response, window, hyperparameters.seed) for window in windows] for each in terms]
    return response.manifest.metrics, decisions


def _best_of(candidates: Floats, problem: Problem, truth: Response) -> Floats:
    return np.asarray(candidates[problem.outcome(candidates, truth(candidates)).ranking[0]])


def _best_fixed_markup(problem: Problem, truth: Response) -> Floats:
    return _best_of(problem.prices_at(_FIXED_SHARES[:, None]), problem, truth)


def _optimum(problem: Problem, truth: Response, rng: np.random.Generator) -> Floats:
    """The better of both searches, on the households themselves."""
    found = [last(climb(problem, truth, rng, effort=4)), last(evolve(problem, truth, rng, generations=30))]
    return _best_of(np.array(found), problem, truth)


def _played(problems: list[Problem], truths: list[Response], prices: list[Floats], kept: np.ndarray) -> Played:
    loads_kw = [truth(row[None])[0] for truth, row in zip(truths, prices, strict=True)]
    outcomes = [problem.outcome(*played) for problem, *played in zip(problems, prices, loads_kw, strict=True)]
    profits = [each.profit - max(each.revenue.sum() - (TERMS.revenue_cap or np.inf), 0) for each in outcomes]
    return Played(np.array(prices)[kept], np.array(loads_kw)[kept], np.array(profits)[kept])
