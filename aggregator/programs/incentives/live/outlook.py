"""What an incentive would bring and cost, judged on a sample of the homes before any is asked."""

import math
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from aggregator.programs.incentives.decision import decide
from aggregator.programs.incentives.learned import LearnedHomes
from aggregator.programs.incentives.live.bargaining import NO_HOMES, Desk
from aggregator.programs.incentives.live.records import IncentiveRequest
from aggregator.settlement.baselines import Unsettled
from hearth_runtime.slots import SLOT_SECONDS, Floats
from protocol.incentives.events import Events
from protocol.incentives.messages import REMEMBERED_EVENTS, hourly_pay

SAMPLED_HOMES = 100


@dataclass(frozen=True)
class Sample:
    homes: list[str]
    """Those of the sample that have a baseline."""
    share: float
    """Of all members that the sample is."""
    able_kw: Floats
    """By their offers. NaN if those do not reach the event."""
    events: Events
    learned: LearnedHomes | None
    notes: list[str]


@dataclass(frozen=True)
class Expected:
    homes: int
    reduction_kw: float | None
    cost: float | None
    notes: list[str]


def sample(desk: Desk, request: IncentiveRequest, now: datetime) -> Sample:
    members, span, learned = desk.members(now), request.span, desk.learner.learned
    chosen = members[:: max(math.ceil(len(members) / SAMPLED_HOMES), 1)]
    homes, able_kw, coming, notes = [], [], [], [NO_HOMES] * (not members)
    outdoor_c = desk.store.books.outdoor_c(span)
    for home in chosen:
        try:
            coming.append(
                [(span.start, span.hours, outdoor_c, desk.baseline_kw(home.name, span, now), None, None, None)]
            )
        except Unsettled as reason:
            notes = [f"homes without a baseline are left out: {reason}"]
            continue
        homes.append(home.name)
        at = int(span.start // SLOT_SECONDS) - home.offer.slot if home.offer else -1
        is_offered = home.offer is not None and 0 <= at < len(home.offer.planned_kw)
        able_kw.append(home.offer.hour_range_kw[0, at] / max(span.hours, 1) if home.offer and is_offered else np.nan)
    past = desk.store.incentives.history(homes, span.start, REMEMBERED_EVENTS if learned else 0)
    events = past.then(Events.of_rows(coming)) if homes else past
    return Sample(homes, len(chosen) / len(members) if members else 1, np.array(able_kw), events, learned, notes)


def expect(sampled: Sample, request: IncentiveRequest) -> Expected:
    share, hours, homes = sampled.share, request.span.hours, round(len(sampled.homes) / sampled.share)
    notes = sampled.notes + [f"this is scaled up from {share:.1%} of the homes"] * (share < 1)
    if not sampled.homes:
        return Expected(0, 0.0, 0.0, notes)
    if (learned := sampled.learned) is not None:
        budget = request.budget and request.budget * share
        terms = request.model_copy(update={"target_kw": request.target_kw * share, "budget": budget})
        found = decide(terms, learned.response(sampled.homes, sampled.events), learned.manifest, hours)
        reduction_kw, cost = float(found.expected_kw.sum()) / share, found.cost / share
        return Expected(homes, round(reduction_kw, 3), round(cost, 4), notes + [*found.warnings] * (share == 1))
    if np.isnan(sampled.able_kw).all():
        return Expected(
            homes, None, None, [*notes, "no model has been learned yet, and the homes' plans end before it"]
        )
    able_kw = np.nan_to_num(sampled.able_kw)
    given_kw = able_kw * min(request.target_kw * share / max(able_kw.sum(), 1e-9), 1)
    cost = (
        sum(hourly_pay(request.rate_range[1], request.slope_range[1], kw) for kw in given_kw.tolist()) * hours / share
    )
    notes.append("no model has been learned yet, so this is what the homes could move, paid at the highest offer")
    return Expected(homes, round(float(given_kw.sum()) / share, 3), round(min(cost, request.budget or cost), 4), notes)
