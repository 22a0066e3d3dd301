"""From a model and an operator's terms to offers, for the service and the file command alike."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from aggregator.programs.incentives.methods import Method, Offers, search
from aggregator.programs.incentives.problem import Problem, Tried
from hearth_runtime.settings import Section, rising
from hearth_runtime.slots import Floats
from protocol.incentives.messages import IncentiveManifest, Rate
from protocol.incentives.model import Response

Range = Annotated[tuple[Rate, Rate], AfterValidator(rising)]
SHORT_BELOW = 0.995
_UNTRIED_SLACK = 0.03


class Terms(Section):
    # What an operator asks for, by flags or through the API. docs/incentives.md describes each.
    target_kw: float = Field(gt=0, le=1e9)
    rate_range: Range
    slope_range: Range = 0.0, 0.0
    offers: Offers = Offers.COMMON
    method: Method = Method.GRID
    confidence: float = Field(0.5, ge=0.5, le=0.999)
    budget: float | None = Field(None, gt=0, le=1e15)


@dataclass(frozen=True)
class Decision:
    """By home. One that is left out has a rate of NaN."""

    rate: Floats
    slope: Floats
    expected_kw: Floats
    cost: float
    aim_kw: float
    """The target, and the allowance for the confidence."""
    warnings: tuple[str, ...]


def decide(terms: Terms, response: Response, manifest: IncentiveManifest, hours: float, seed: int = 1) -> Decision:
    metrics = manifest.metrics
    ranges = _tried_part(terms.rate_range, manifest.rate_range), _tried_part(terms.slope_range, manifest.slope_range)
    problem = Problem(response, *ranges, terms.target_kw, (terms.budget or np.inf) / hours)
    found = search(problem, terms.offers, terms.method, seed)
    if terms.confidence > 0.5:
        common_kw = metrics.get("common_error", 0) * terms.target_kw
        spread_kw = float(np.sqrt(found.variance.sum() + common_kw**2))
        allowance_kw = _deviations(terms.confidence, metrics.get("judged_events", 1)) * spread_kw
        problem = replace(problem, target_kw=terms.target_kw + allowance_kw)
        found = search(problem, terms.offers, terms.method, seed)
    warnings = *_unmet(terms, problem, found, hours), *_untried(terms, manifest, found, problem)
    rate, slope, kw = found.rate[:, 0], found.slope[:, 0], found.kw[:, 0]
    return Decision(rate, slope, kw, float(found.cost.sum()) * hours, problem.target_kw, warnings)


def _deviations(confidence: float, events: float) -> float:
    """About Student's, since the spread is itself measured on a few events."""
    normal = NormalDist().inv_cdf(confidence)
    return float(normal * np.sqrt(1 + 1 / events) * (1 + (normal**2 + 1) / (4 * events)))


def _tried_part(allowed: tuple[float, float], seen: tuple[float, float]) -> tuple[float, float]:
    """The model would take an untried low offer to bring as much as the lowest that it has seen."""
    slack = _UNTRIED_SLACK * (seen[1] - seen[0])
    low, high = np.clip([seen[0] - slack, seen[1] + slack], *allowed)
    return float(low), float(high)


def _unmet(terms: Terms, problem: Problem, found: Tried, hours: float) -> Iterator[str]:
    kw, cost = float(found.kw.sum()), float(found.cost.sum())
    outcome = f"{kw:.4g} kW is expected, at a cost of {cost * hours:.6g}"
    if cost > 1.005 * problem.hourly_budget:
        yield f"even the lowest offer passes the budget of {terms.budget:g}: {outcome}"
    elif kw < SHORT_BELOW * problem.target_kw:
        limit = f"the budget of {terms.budget:g}" if cost > 0.97 * problem.hourly_budget else "the ranges"
        sure = f" with a confidence of {terms.confidence:g}" if kw >= terms.target_kw else ""
        yield f"the target of {terms.target_kw:g} kW is out of reach{sure} within {limit}: at most {outcome}"


def _untried(terms: Terms, manifest: IncentiveManifest, found: Tried, problem: Problem) -> Iterator[str]:
    for name, allowed, used, seen, offered in (
        ("rate", terms.rate_range, problem.rate_range, manifest.rate_range, found.rate),
        ("slope", terms.slope_range, problem.slope_range, manifest.slope_range, found.slope),
    ):
        is_cut = any(
            end != stated and np.isclose(offered, end).any() for end, stated in zip(used, allowed, strict=True)
        )
        if used[0] > seen[1] or used[1] < seen[0]:
            yield (
                f"every allowed {name} is outside the {seen[0]:.4g} to {seen[1]:.4g} of past offers, so the expected "
                "reduction is a guess. Is the range in the same unit?"
            )
        elif is_cut:
            yield f"past offers had a {name} of {seen[0]:.4g} to {seen[1]:.4g}, so the answer to another is not known"
