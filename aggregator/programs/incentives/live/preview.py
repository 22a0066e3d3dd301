"""What an incentive would bring and cost, judged on a sample of the homes before any is asked."""

import math
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from aggregator.programs.fleet_forecast import FleetPower
from aggregator.programs.incentives.decision import decide
from aggregator.programs.incentives.learned import LearnedHomes
from aggregator.programs.incentives.live.members import NO_HOMES, Members
from aggregator.programs.incentives.live.records import IncentiveRequest
from aggregator.programs.views import Preview
from aggregator.settlement.baselines import Unsettled
from hearth_runtime.slots import SLOT_HOURS, SLOT_SECONDS, Floats, from_epoch
from protocol.incentives.events import Events
from protocol.incentives.messages import REMEMBERED_EVENTS
from protocol.messages.statement import hourly_pay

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


def sample(members: Members, request: IncentiveRequest, now: datetime) -> Sample:
    online, span, learned = members.online(now), request.span, members.model.current
    chosen = online[:: max(math.ceil(len(online) / SAMPLED_HOMES), 1)]
    homes, able_kw, coming, notes = [], [], [], [] if online else [NO_HOMES]
    outdoor_c = members.context.store.books.outdoor_c(span)
    for home in chosen:
        try:
            coming.append(
                [(span.start, span.hours, outdoor_c, members.baseline_kw(home.name, span, now), None, None, None)]
            )
        except Unsettled as reason:
            notes = [f"homes without a baseline are left out: {reason}"]
            continue
        homes.append(home.name)
        at = int(span.start // SLOT_SECONDS) - home.offer.slot if home.offer else -1
        is_offered = home.offer is not None and 0 <= at < len(home.offer.planned_kw)
        able_kw.append(home.offer.hour_range_kw[0, at] / max(span.hours, 1) if home.offer and is_offered else np.nan)
    past = members.tables.history(homes, span.start, REMEMBERED_EVENTS if learned else 0)
    events = past.then(Events.of_rows(coming)) if homes else past
    return Sample(homes, len(chosen) / len(online) if online else 1, np.array(able_kw), events, learned, notes)


def _expected(sampled: Sample, request: IncentiveRequest) -> tuple[float | None, float | None, list[str]]:
    """The reduction in kW, its cost, and notes."""
    share, hours = sampled.share, request.span.hours
    notes = [*sampled.notes, f"this is scaled up from {share:.1%} of the homes"] if share < 1 else sampled.notes
    if not sampled.homes:
        return 0.0, 0.0, notes
    if (learned := sampled.learned) is not None:
        budget = request.budget and request.budget * share
        terms = request.model_copy(update={"target_kw": request.target_kw * share, "budget": budget})
        found = decide(terms, learned.response(sampled.homes, sampled.events), learned.manifest, hours)
        reduction_kw, cost = float(found.expected_kw.sum()) / share, found.cost / share
        return round(reduction_kw, 3), round(cost, 4), [*notes, *found.warnings] if share == 1 else notes
    if np.isnan(sampled.able_kw).all():
        return None, None, [*notes, "no model has been learned yet, and the homes' plans end before it"]
    able_kw = np.nan_to_num(sampled.able_kw)
    given_kw = able_kw * min(request.target_kw * share / max(able_kw.sum(), 1e-9), 1)
    hourly = sum(hourly_pay(request.rate_range[1], request.slope_range[1], kw) for kw in given_kw.tolist())
    cost = hourly * hours / share
    notes.append("no model has been learned yet, so this is what the homes could move, paid at the highest offer")
    return round(float(given_kw.sum()) / share, 3), round(min(cost, request.budget or cost), 4), notes


def preview_of(request: IncentiveRequest, sampled: Sample, power: FleetPower) -> Preview:
    reduction_kw, cost, notes = _expected(sampled, request)
    start, end = request.span
    if reduction_kw is not None:
        power.lower(start, SLOT_SECONDS, np.full(round(request.span.hours / SLOT_HOURS), reduction_kw))
    return Preview(
        title=request.title,
        start=from_epoch(start),
        end=from_epoch(end),
        homes=round(len(sampled.homes) / sampled.share),
        power=power,
        reduction_kw=reduction_kw,
        shortfall_kw=None if reduction_kw is None else round(max(request.target_kw - reduction_kw, 0), 2),
        cost=cost,
        comfort="Each home decides for itself, and keeps every device within its resident's limits.",
        notes=notes,
    )
