"""Repays what schedules cost a home, day by day, as far as its meter and its tariff bear that out.

A reply's whole cost looks a day ahead, so those of successive replies overlap. Its `slot_cost` is that of following
for one quarter-hour and then being free, and these add up to all that the home loses against planning alone.
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import zip_longest
from typing import NamedTuple

from aggregator.programs.dispatch.schedules import SCHEDULE_LIFE
from aggregator.settlement.baselines import Unsettled
from aggregator.settlement.days import MeteredHome
from aggregator.settlement.measures import Measured, energy, exact, money
from aggregator.settlement.price_caps import PriceCaps, capped
from aggregator.settlement.revenue import shared_out
from aggregator.settlement.rules import Rules
from aggregator.settlement.swing import within_swing
from aggregator.span import Span
from aggregator.store.books import Claim
from aggregator.store.sql import Sql
from hearth_runtime.slots import SLOT_HOURS, SLOT_SECONDS
from protocol.messages import Reply

FOLLOWED_IN_FULL = 0.8
"""A meter that shows this share of the planned moves shows them all, since the household's load is only forecast."""


@dataclass
class Followed:
    """What a home says that it did under its schedules in one quarter-hour."""

    start: float
    own_kw: float
    min_kw: float
    max_kw: float
    move_kw: float = 0.0
    """What the home planned to draw above its own plan."""
    cost: float = 0.0
    is_heard: bool = True
    """False if the home was silent, and its last reply stands for this quarter-hour too."""
    bearers: tuple[str, ...] = ("",)
    """The ids of the requests that bear its cost, or an empty one for the standing limits."""


class _Step(NamedTuple):
    """From `time` on, a home followed a schedule. With no reply, it stopped."""

    time: float
    reply: Reply | None
    signal_start: float
    expires: float
    min_kw: list[float | None]
    max_kw: list[float | None]
    bearers: tuple[str, ...]

    def bounds_kw(self, slot_start: float) -> tuple[float, float]:
        at = int(slot_start - self.signal_start) // SLOT_SECONDS
        low, high = (self.min_kw[at], self.max_kw[at]) if 0 <= at < len(self.min_kw) else (None, None)
        return -math.inf if low is None else low, math.inf if high is None else high


def measure(
    sql: Sql, caps: PriceCaps, claim: Claim, site: MeteredHome, rules: Rules, asked: Sequence[Span]
) -> Measured:
    """A day is judged whole, and its payment is shared among the requests by the costs that were stated for each.

    The baseline is the home's own plan, in the quarter-hours in which the claim's request `asked` for something.
    """
    slots = followed(sql, claim.home, claim.span)
    means_kw = {slot.start: site.load_kw(Span(slot.start, slot.start + SLOT_SECONDS)) for slot in slots}
    metered = [(slot, kw) for slot in slots if slot.start < claim.end and math.isfinite(kw := means_kw[slot.start])]
    heard, count = [(slot.own_kw, kw) for slot, kw in metered if slot.is_heard], sum(slot.is_heard for slot in slots)
    if len(heard) < math.floor(rules.least_metered_share * count) or not heard:
        raise Unsettled(f"the meter's readings cover {len(heard)} of the {count} quarter-hours under a schedule")
    bearer = claim.event.rpartition(".")[0]
    own = [
        (slot, kw)
        for slot, kw in metered
        if bearer in slot.bearers and any(span.overlaps(Span(slot.start, slot.start + SLOT_SECONDS)) for span in asked)
    ]
    baseline_kwh = energy(sum(slot.own_kw for slot, _ in own if slot.is_heard) * SLOT_HOURS)
    metered_kwh = energy(sum(kw for slot, kw in own if slot.is_heard) * SLOT_HOURS)
    own_kw = min(sum(_shown_kw(*pair) for pair in own), sum(abs(slot.move_kw) for slot, _ in own))
    own_kwh = energy(within_swing(max(own_kw, 0) * SLOT_HOURS, sql, claim.home, claim.span))
    # A silent home with no readings may have been off. Those past the day's end have not come yet.
    counted = [
        slot for slot in slots if slot.is_heard or slot.start >= claim.end or math.isfinite(means_kw[slot.start])
    ]
    if (cost := round(sum(slot.cost for slot in counted), 8)) <= 0:
        return Measured(baseline_kwh, metered_kwh, money(exact(0), rules), moved_kwh=own_kwh)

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
    costs = defaultdict[str, float](float)
    for slot in counted:
        for each in slot.bearers:
            costs[each] += slot.cost / len(slot.bearers)
    payment = shared_out(whole := money(exact(round(repaid, 8)), rules), costs, rules).get(bearer, whole * 0)
    why += f"; this is one part of the day's {whole:f}" if payment != whole else ""
    return Measured(baseline_kwh, metered_kwh, payment, note + why, moved_kwh=own_kwh)


def _shown_kw(slot: Followed, metered_kw: float) -> float:
    """How far the meter is from the home's own plan, the planned way. A move out of the bounds counts up to them.

    The distance can be negative or above the planned move, so that a day's errors of forecast cancel out.
    """
    if abs(slot.move_kw) < 1e-3:
        return 0.0
    if slot.move_kw > 0:
        return min(metered_kw, max(slot.max_kw, slot.own_kw)) - slot.own_kw
    return slot.own_kw - max(metered_kw, min(slot.min_kw, slot.own_kw))


def followed(sql: Sql, home: str, day: Span) -> list[Followed]:
    """Each quarter-hour once, however many replies speak of it. A silence can run past the day's end."""
    slots: dict[float, Followed] = {}
    steps = list(_steps(sql, home, day))
    for step, later in zip_longest(steps, steps[1:]):
        if (reply := step.reply) is None or reply.own_kw is None:
            continue
        if not day.start <= (start := reply.start.timestamp()) < day.end:
            continue
        until, end = min(later.time if later else math.inf, step.expires), start + SLOT_SECONDS
        share, move_kw = max(min(until, end) - step.time, 0) / (end - step.time), reply.expected_kw[0] - reply.own_kw
        # A later reply's own plan includes what the earlier ones have done.
        slot = slots.setdefault(start, Followed(start, reply.own_kw, 0, 0))
        (slot.min_kw, slot.max_kw), slot.bearers = step.bounds_kw(start), step.bearers
        slot.move_kw += share * move_kw
        slot.cost += share * reply.slot_cost
        # A home that hears nothing more follows the schedule until it expires, at a cost that is taken to be alike.
        unheard = range(1, int(until - start) // SLOT_SECONDS)
        cost = min(reply.slot_cost, (reply.cost - reply.slot_cost) / max(len(unheard), 1))
        for ahead in unheard if cost > 0 else ():
            at, own_kw = start + ahead * SLOT_SECONDS, reply.expected_kw[: ahead + 1][-1] - move_kw
            low_kw, high_kw = step.bounds_kw(at)
            slots[at] = Followed(at, own_kw, low_kw, high_kw, move_kw, cost, False, step.bearers)
    return list(slots.values())


def _steps(sql: Sql, home: str, day: Span) -> Iterator[_Step]:
    """The home's replies and releases. A reply's time is put within the quarter-hour that it speaks of."""
    life_seconds = SCHEDULE_LIFE.total_seconds()
    rows = sql.execute(
        """SELECT coalesce(received, sent), sequence, expires, s.body, r.body, booked_to
           FROM signals s LEFT JOIN replies r ON signal_id = id
           WHERE home = ? AND sent >= ? AND sent < ? AND (r.body IS NOT NULL OR s.type = 'release')
           ORDER BY 1, sequence, revision""",
        [home, math.ceil(day.start - life_seconds), math.ceil(day.end + life_seconds)],
    )
    newest, latest = 0, 0.0
    for time, sequence, expires, signal_body, reply_body, booked_to in rows:
        signal, reply = json.loads(signal_body), reply_body and Reply.model_validate_json(reply_body)
        signal_start = datetime.fromisoformat(signal["start"]).timestamp()
        if reply:
            start = reply.start.timestamp()
            # The reply's schedule was replaced, or its quarter-hour is not the schedule's or is done with.
            if (
                sequence < newest
                or not signal_start - SLOT_SECONDS <= start < expires
                or start + SLOT_SECONDS <= latest
            ):
                continue
            time = min(max(time, start), start + SLOT_SECONDS - 1)
        newest, latest = max(sequence, newest), max(time, latest)
        reply = reply if reply and reply.status != "declined" else None
        bounds_kw, bearers = (signal.get("min_kw", []), signal.get("max_kw", [])), tuple((booked_to or "").split(" "))
        yield _Step(latest, reply, signal_start, expires, *bounds_kw, bearers)
