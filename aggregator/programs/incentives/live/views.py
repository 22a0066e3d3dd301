"""What the console shows of the homes' pledges."""

from collections.abc import Iterable
from datetime import datetime

import numpy as np

from aggregator.programs.incentives.live.bargaining import Bargaining
from aggregator.programs.incentives.live.tables import NAME
from aggregator.programs.views import Event, Following, HomeBounds
from aggregator.store import Store
from aggregator.store.books import Claim
from aggregator.store.sql import Sql
from hearth_runtime.slots import slot_starts
from protocol.incentives.messages import LONGEST_EVENT_HOURS, Pledge


def promised_kw(sql: Sql, request_id: int) -> float | None:
    """Summed in the store, since a list of events cannot read each home's messages."""
    query = "SELECT sum(pledged_kw * coalesce(counted_share, 1)) FROM parties WHERE request = ?"
    (kw,) = sql.execute(query, [request_id]).fetchone()
    return None if kw is None else round(kw, 3)


def following(events: Iterable[Bargaining], home: str, now: datetime) -> Following | None:
    pledged = [
        (event.record.request.span, party.pledged_kw)
        for event in events
        if (party := event.parties.get(home)) and party.pledged_kw and event.record.phase(now) != "over"
    ]
    if not pledged:
        return None
    span, kw = min(pledged)
    label = "Keeping a pledge" if span.start <= now.timestamp() else "Preparing for a pledge"
    return Following(label=label, detail=f"it has pledged to draw {kw:.2f} kW less from {span}")


def part_in(store: Store, home: str, event: Event) -> str:
    query = "SELECT pledge FROM parties WHERE request = ? AND home = ? AND signal IS NOT NULL"
    if (row := store.sql.execute(query, [event.id, home]).fetchone()) is None:
        return ""
    if row[0] is None:
        return "it has not answered its offer"
    if (pledge := Pledge.model_validate_json(row[0])).status != "accepted":
        return "it declined" + (f": {pledge.reason}" if pledge.reason else "")
    words = f"it pledged {pledge.reduction_kw:.2f} kW"
    entry = store.books.last_entry(Claim(NAME, str(event.id), home, 0, 0, 0))
    if entry and entry.delivered_kwh is not None and (hours := (entry.end - entry.start).total_seconds() / 3600):
        words += f", and delivered {entry.delivered_kwh / hours:.2f} kW"
    return words


def home_bounds(sql: Sql, home: str, first_slot: int, count: int) -> HomeBounds:
    starts, (baseline_kw, min_kw, max_kw) = slot_starts(first_slot, count), np.full((3, count), np.nan)
    query = """SELECT start, hours, cancelled, baseline_kw, pledged_kw FROM parties JOIN requests ON id = request
               WHERE home = ? AND start > ? AND start <= ? AND pledged_kw > 0"""
    rows = sql.execute(query, [home, int(starts[0]) - 3600 * LONGEST_EVENT_HOURS, int(starts[-1])])
    for start, hours, cancelled, usual_kw, pledged_kw in rows:
        lasts = (start <= starts) & (starts < min(start + 3600 * hours, cancelled or np.inf))
        baseline_kw[lasts], max_kw[lasts] = usual_kw, usual_kw - pledged_kw
    return HomeBounds(baseline_kw, min_kw, max_kw)
