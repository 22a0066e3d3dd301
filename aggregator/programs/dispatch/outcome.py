"""What one limit, target or set of prices came to."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np

from aggregator.programs.base import Context
from aggregator.programs.dispatch.repayment import followed
from aggregator.programs.dispatch.requests import DispatchRequest
from aggregator.programs.fleet_forecast import FleetPower
from aggregator.programs.views import Outcome
from aggregator.span import Span
from aggregator.store.sql import Sql
from hearth_runtime.slots import SLOT_HOURS, slot_of


def outcome_of(
    context: Context, request: DispatchRequest, programme: str, names: list[str], previewed: FleetPower, now: datetime
) -> Iterator[Outcome | None]:
    """`names` are those of its claims."""
    first, count, books = slot_of(previewed.start), len(previewed.baseline_kw), context.store.books
    if request.end is None or slot_of(request.end) > first + count:
        yield Outcome(None, None)
    elif not books.waiting_in(programme, names)[0]:
        metered_kw = context.forecaster.power(first, count, now, request.group).metered_kw
        below_kw = np.array(previewed.baseline_kw, float) - np.array(metered_kw, float)
        mean_kw = float(below_kw[np.isfinite(request.by_slot(first, count))].mean())
        cost = float(sum(each.payment for each in books.payments_in(programme, names)))
        yield Outcome(round(mean_kw, 4) if np.isfinite(mean_kw) else None, cost)


def moved_down_kwh(sql: Sql, home: str, span: Span) -> float:
    """By the replies from an hour before too, since a silence can run into the span."""
    slots = (slot for slot in followed(sql, home, Span(span.start - 3600, span.end)) if slot.start >= span.start)
    return max(-sum(slot.move_kw for slot in slots if slot.start < span.end) * SLOT_HOURS, 0.0)
