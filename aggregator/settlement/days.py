"""An event's hours on the days before it, by the local clock, and which of those days can be compared with it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cached_property

from aggregator.settlement.rules import Rules
from aggregator.span import Span
from hearth_runtime.slots import from_epoch

WORKING, SATURDAY, SUNDAY = "working", "Saturday", "Sunday or holiday"


Series = Callable[[Span], float]
"""The mean over a span, or NaN if too little of it is known."""


@dataclass(frozen=True)
class MeteredHome:
    """What is known of one home."""

    load_kw: Series
    outdoor_c: Series
    events: Sequence[Span]
    zone: tzinfo


@dataclass(frozen=True)
class Day:
    site: MeteredHome
    date: date
    kind: str
    hours: Span
    """Those of the event."""
    before: Span
    """Those of the same-day adjustment."""

    @cached_property
    def load_kw(self) -> float:
        return self.site.load_kw(self.hours)

    @cached_property
    def before_kw(self) -> float:
        return self.site.load_kw(self.before) if self.before.hours > 0 else float("nan")

    @property
    def changes_clocks(self) -> bool:
        midnights = (datetime.combine(self.date + timedelta(ahead), time(), self.site.zone) for ahead in (0, 1))
        return len({midnight.utcoffset() for midnight in midnights}) > 1


def event_day(site: MeteredHome, event: Span, rules: Rules, announced: float | None = None) -> Day:
    """The adjustment ends before the home could know of the event, and before any other event in its hours."""
    end = min(event.start - 3600 * rules.adjustment_gap_hours, event.start if announced is None else announced)
    for other in sorted(site.events, reverse=True):
        if other.start < event.start and other.overlaps(Span(end - 3600 * rules.adjustment_hours, event.start)):
            end = min(end, other.start - 3600 * rules.adjustment_gap_hours)
    day = datetime.fromtimestamp(event.start, site.zone).date()
    return Day(site, day, _kind(day, rules), event, Span(end - 3600 * rules.adjustment_hours, end))


def days_before(today: Day, rules: Rules) -> Iterator[Day]:
    """The latest first, without those that had an event."""
    site, zone = today.site, today.site.zone
    earliest = today.before.start - 86400 * (rules.look_back_days + 2)
    events = [event for event in site.events if earliest < event.end and event.start < today.hours.start]
    event_dates = set[date]()
    for event in events:
        first, last = (datetime.fromtimestamp(at, zone).date() for at in (max(event.start, earliest), event.end - 1))
        event_dates |= {first + timedelta(ahead) for ahead in range((last - first).days + 1)}
    edges = [from_epoch(at).astimezone(zone).replace(fold=0) for at in (today.hours.start, today.before.start)]
    for back in range(1, rules.look_back_days + 1):
        if (day := today.date - timedelta(back)) not in event_dates:
            starts = ((edge - timedelta(back)).astimezone(UTC).timestamp() for edge in edges)
            hours, before = (
                Span(start, start + span.end - span.start)
                for start, span in zip(starts, (today.hours, today.before), strict=True)
            )
            if hours.end <= today.hours.start and not any(e.overlaps(hours) or e.overlaps(before) for e in events):
                yield Day(site, day, _kind(day, rules), hours, before)


def _kind(day: date, rules: Rules) -> str:
    return SUNDAY if day.weekday() == 6 or rules.is_holiday(day) else SATURDAY if day.weekday() == 5 else WORKING
