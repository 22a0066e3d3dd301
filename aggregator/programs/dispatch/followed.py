"""What a home says that it did under its schedules, quarter-hour by quarter-hour."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import zip_longest
from typing import NamedTuple

from aggregator.programs.dispatch.schedules import SCHEDULE_LIFE
from aggregator.span import Span
from aggregator.store.sql import Sql
from hearth_runtime.slots import SLOT_SECONDS
from protocol.messages import Reply


@dataclass
class Followed:
    """One quarter-hour."""

    start: float
    own_kw: float
    min_kw: float
    max_kw: float
    move_kw: float = 0.0
    """What the home planned to draw above its own plan."""
    cost: float = 0.0
    is_heard: bool = True
    """False if the home was silent, and its last reply stands for this quarter-hour too."""


class _Step(NamedTuple):
    """From `time` on, a home followed a schedule. With no reply, it stopped."""

    time: float
    reply: Reply | None
    signal_start: float
    expires: float
    min_kw: list[float | None]
    max_kw: list[float | None]

    def bounds_kw(self, slot_start: float) -> tuple[float, float]:
        at = int(slot_start - self.signal_start) // SLOT_SECONDS
        low, high = (self.min_kw[at], self.max_kw[at]) if 0 <= at < len(self.min_kw) else (None, None)
        return -math.inf if low is None else low, math.inf if high is None else high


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
        slot.min_kw, slot.max_kw = step.bounds_kw(start)
        slot.move_kw += share * move_kw
        slot.cost += share * reply.slot_cost
        # A home that hears nothing more follows the schedule until it expires, at a cost that is taken to be alike.
        unheard = range(1, int(until - start) // SLOT_SECONDS)
        cost = min(reply.slot_cost, (reply.cost - reply.slot_cost) / max(len(unheard), 1))
        for ahead in unheard if cost > 0 else ():
            at, own_kw = start + ahead * SLOT_SECONDS, reply.expected_kw[: ahead + 1][-1] - move_kw
            low_kw, high_kw = step.bounds_kw(at)
            slots[at] = Followed(at, own_kw, low_kw, high_kw, move_kw, cost, is_heard=False)
    return list(slots.values())


def _steps(sql: Sql, home: str, day: Span) -> Iterator[_Step]:
    """The home's replies and releases. A reply's time is put within the quarter-hour that it speaks of."""
    rows = sql.execute(
        """SELECT coalesce(received, sent), sequence, expires, s.body, r.body
           FROM signals s LEFT JOIN replies r ON signal_id = id
           WHERE home = ? AND sent >= ? AND sent < ? AND (r.body IS NOT NULL OR s.type = 'release')
           ORDER BY 1, sequence, revision""",
        [
            home,
            math.ceil(day.start - SCHEDULE_LIFE.total_seconds()),
            math.ceil(day.end + SCHEDULE_LIFE.total_seconds()),
        ],
    )
    newest, latest = 0, 0.0
    for time, sequence, expires, signal_body, reply_body in rows:
        signal, reply = json.loads(signal_body), reply_body and Reply.model_validate_json(reply_body)
        signal_start = datetime.fromisoformat(signal["start"]).timestamp()
        if reply:
            start = reply.start.timestamp()
            # Its schedule was replaced, or it speaks of a quarter-hour that is not the schedule's or is done with.
            if (
                sequence < newest
                or not signal_start - SLOT_SECONDS <= start < expires
                or start + SLOT_SECONDS <= latest
            ):
                continue
            time = min(max(time, start), start + SLOT_SECONDS - 1)
        newest, latest = max(sequence, newest), max(time, latest)
        reply = reply if reply and reply.status != "declined" else None
        yield _Step(latest, reply, signal_start, expires, signal.get("min_kw", []), signal.get("max_kw", []))
