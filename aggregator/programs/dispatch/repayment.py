"""Repays what schedules cost a home, day by day.

A reply's whole cost looks a day ahead, so those of successive replies overlap. Its `slot_cost` is that of following
for one quarter-hour and then being free, and these add up to all that the home loses against planning alone.
"""

import math
from collections.abc import Sequence

from aggregator.programs.dispatch.schedules import SCHEDULE_LIFE
from aggregator.settlement.baselines import Unsettled
from aggregator.settlement.books import Claim
from aggregator.settlement.days import Site, Span
from aggregator.settlement.measures import Measured, energy, exact, money
from aggregator.settlement.rules import Rules
from aggregator.store import Followed, Store
from protocol.slots import SLOT_HOURS, SLOT_SECONDS


def measure(store: Store, claim: Claim, site: Site, rules: Rules) -> Measured:
    """The baseline is the home's own plan, in the quarter-hours in which it followed a schedule."""
    steps = store.followed(claim.home, claim.start - SLOT_SECONDS, claim.end + SLOT_SECONDS)
    own_kw: dict[float, float] = {}
    for step in steps:
        if step.own_kw is not None and claim.start <= step.slot_start < claim.end:
            own_kw.setdefault(step.slot_start, step.own_kw)
    pairs = [(kw, site.load_kw(Span(start, start + SLOT_SECONDS))) for start, kw in own_kw.items()]
    known = [pair for pair in pairs if math.isfinite(pair[1])]
    if len(known) < math.floor(rules.least_metered_share * len(pairs)) or not known:
        raise Unsettled(f"the meter's readings cover {len(known)} of the {len(pairs)} quarter-hours under a schedule")
    baseline_kwh, metered_kwh = (energy(sum(kw) * SLOT_HOURS) for kw in zip(*known, strict=True))
    cost, most = _cost(steps, claim.span), math.inf if rules.most_repaid_a_day is None else rules.most_repaid_a_day
    payment = money(exact(round(min(cost, most), 8)), rules)
    note = f"the home stated a cost of {cost:.4f}, which is capped" if cost > most else "repays what the schedules cost"
    return Measured(baseline_kwh, metered_kwh, payment, note * (bool(payment) or cost > most))


def _cost(steps: Sequence[Followed], day: Span) -> float:
    total = 0.0
    for step, replaced in zip(steps, [*(later.time for later in steps[1:]), math.inf], strict=True):
        if step.own_kw is not None and day.start <= step.slot_start < day.end:
            end = step.slot_start + SLOT_SECONDS
            began = min(step.time, end - 1)
            total += step.slot_cost * max(min(replaced, end) - began, 0) / (end - began)
            # A home that hears nothing more follows the schedule until it expires, at a cost that is taken to be alike.
            unheard_slots = max(min(replaced, step.slot_start + SCHEDULE_LIFE.total_seconds()) - end, 0) // SLOT_SECONDS
            total += max(min(step.slot_cost * unheard_slots, step.cost - step.slot_cost), 0)
    return total
