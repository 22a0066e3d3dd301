"""Repays what schedules cost a home, day by day, as far as its meter and its tariff bear that out.

A reply's whole cost looks a day ahead, so those of successive replies overlap. Its `slot_cost` is that of following
for one quarter-hour and then being free, and these add up to all that the home loses against planning alone.
"""

import math

from aggregator.programs.dispatch.followed import Followed, followed
from aggregator.settlement.baselines import Unsettled
from aggregator.settlement.days import MeteredHome
from aggregator.settlement.measures import Measured, energy, exact, money
from aggregator.settlement.price_caps import PriceCaps, capped
from aggregator.settlement.rules import Rules
from aggregator.settlement.swing import within_swing
from aggregator.span import Span
from aggregator.store.books import Claim
from aggregator.store.sql import Sql
from hearth_runtime.slots import SLOT_HOURS, SLOT_SECONDS

FOLLOWED_IN_FULL = 0.8
"""A meter that shows this share of the planned moves shows them all, since the household's load is only forecast."""


def measure(sql: Sql, caps: PriceCaps, claim: Claim, site: MeteredHome, rules: Rules) -> Measured:
    """The baseline is the home's own plan, in the quarter-hours for which it replied to a schedule."""
    slots = followed(sql, claim.home, claim.span)
    means_kw = {slot.start: site.load_kw(Span(slot.start, slot.start + SLOT_SECONDS)) for slot in slots}
    metered = [(slot, kw) for slot in slots if slot.start < claim.end and math.isfinite(kw := means_kw[slot.start])]
    heard, count = [(slot.own_kw, kw) for slot, kw in metered if slot.is_heard], sum(slot.is_heard for slot in slots)
    if len(heard) < math.floor(rules.least_metered_share * count) or not heard:
        raise Unsettled(f"the meter's readings cover {len(heard)} of the {count} quarter-hours under a schedule")
    baseline_kwh, metered_kwh = (energy(sum(kw) * SLOT_HOURS) for kw in zip(*heard, strict=True))
    # A silent home with no readings may have been off. Those past the day's end have not come yet.
    counted = (
        slot for slot in slots if slot.is_heard or slot.start >= claim.end or math.isfinite(means_kw[slot.start])
    )
    if (cost := round(sum(slot.cost for slot in counted), 8)) <= 0:
        return Measured(baseline_kwh, metered_kwh, money(exact(0), rules))

    planned_kwh = energy(sum(abs(slot.move_kw) for slot, _ in metered) * SLOT_HOURS)
    shown_kwh = energy(min(max(sum(_shown_kw(*pair) for pair in metered) * SLOT_HOURS, 0), planned_kwh))
    share = min(shown_kwh / (FOLLOWED_IN_FULL * planned_kwh), 1) if shown_kwh else 0
    note = f"stated a cost of {cost:.4f} for moving {planned_kwh:g} kWh up or down, and the meter shows {shown_kwh:g}"
    note += f", so {share:.1%} counts" if share < 1 else ""
    if (moved_kwh := energy(within_swing(shown_kwh, sql, claim.home, claim.span))) < shown_kwh:
        note += f"; the meter has swung by at most {moved_kwh:g} kWh a day"
    repaid, why = capped(cost * share, moved_kwh, caps.price(claim, rules))
    if rules.most_repaid_a_day is not None and repaid > rules.most_repaid_a_day:
        repaid, why = rules.most_repaid_a_day, f"; capped at {rules.most_repaid_a_day:g} a day"
    return Measured(baseline_kwh, metered_kwh, money(exact(round(repaid, 8)), rules), note + why)


def _shown_kw(slot: Followed, metered_kw: float) -> float:
    """How far the meter is from the home's own plan, the planned way. A move out of the bounds counts up to them.

    It can be negative or above the planned move, so that a day's errors of forecast cancel out.
    """
    if abs(slot.move_kw) < 1e-3:
        return 0.0
    if slot.move_kw > 0:
        return min(metered_kw, max(slot.max_kw, slot.own_kw)) - slot.own_kw
    return slot.own_kw - max(metered_kw, min(slot.min_kw, slot.own_kw))
