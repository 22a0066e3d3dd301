"""What one limit, target or set of prices came to, though schedules are settled by the day."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np

from aggregator.programs.base import Context
from aggregator.programs.dispatch.repayment import followed
from aggregator.programs.dispatch.requests import DispatchRequest
from aggregator.programs.fleet_forecast import FleetPower
from aggregator.programs.views import Outcome
from aggregator.settlement.service import HOMES_A_STEP
from aggregator.span import Span
from aggregator.store.books import day_claim
from aggregator.store.requests import Listed
from aggregator.store.sql import Sql
from hearth_runtime.slots import SLOT_HOURS, SLOT_SECONDS, from_epoch, slot_of


def outcome_of(context: Context, listed: Listed, previewed: FleetPower, now: datetime) -> Iterator[Outcome | None]:
    """A home's payment for a day is shared out by the costs that it stated for each quarter-hour."""
    request, books = DispatchRequest.model_validate_json(listed.body), context.store.books
    first, count = slot_of(previewed.start), len(previewed.baseline_kw)
    if request.end is None or slot_of(request.end) > first + count:
        yield Outcome(None, None)
        return
    # Homes prepare from the moment at which the request is made.
    span = Span(listed.made // SLOT_SECONDS * SLOT_SECONDS, request.end.timestamp())
    times = np.linspace(span.start, span.end - 1, 3)
    days = {
        claim.event: claim.span for at in times for claim in [day_claim("", "", from_epoch(at), context.market.zone)]
    }
    if books.waiting_in(listed.programme, days)[0]:
        return
    metered_kw = context.forecaster.power(first, count, now, request.group).metered_kw
    below_kw = np.array(previewed.baseline_kw, float) - np.array(metered_kw, float)
    mean_kw = float(below_kw[np.isfinite(request.by_slot(first, count))].mean())
    reduction_kw, cost = round(mean_kw, 4) if np.isfinite(mean_kw) else None, 0.0
    if not _was_alone(context, listed.id, request.group, span):
        yield Outcome(reduction_kw, None)
        return
    homes = {home.name for home in context.fleet.within(request.group)}
    for day, whole in days.items():
        paid = [each for each in books.payments_in(listed.programme, [day]) if each.payment and each.home in homes]
        for done, payment in enumerate(paid, start=1):
            slots = followed(context.store.sql, payment.home, whole)
            if (stated := sum(max(slot.cost, 0) for slot in slots)) > 0:
                own = sum(max(slot.cost, 0) for slot in slots if span.start <= slot.start < span.end)
                cost += float(payment.payment) * own / stated
            if done % HOMES_A_STEP == 0:
                yield None
    yield Outcome(reduction_kw, round(cost, 4))


def _was_alone(context: Context, request_id: int, group: str, span: Span) -> bool:
    """Whether no standing limit and no other request had a part in the group's schedules."""
    groups, first = context.fleet.groups, int(span.start // SLOT_SECONDS)
    standing_kw = groups.standing_bounds_kw(first, int(span.end // SLOT_SECONDS) - first)
    if np.isfinite(standing_kw[:, [groups.share_homes(name, group) for name in groups.names]]).any():
        return False
    query = "SELECT body FROM requests WHERE programme = 'dispatch' AND id <> ? AND made < ?"
    rows = context.store.sql.execute(
        f"{query} AND coalesce(cancelled, ?) > ?", [request_id, *[int(span.end)] * 2, int(span.start)]
    )
    others = (DispatchRequest.model_validate_json(body) for (body,) in rows)
    return not any(groups.share_homes(o.group, group) and not o.is_over(from_epoch(span.start)) for o in others)


def moved_down_kwh(sql: Sql, home: str, span: Span) -> float:
    """By the replies from an hour before too, since a silence can run into the span."""
    slots = (slot for slot in followed(sql, home, Span(span.start - 3600, span.end)) if slot.start >= span.start)
    return max(-sum(slot.move_kw for slot in slots if slot.start < span.end) * SLOT_HOURS, 0.0)
