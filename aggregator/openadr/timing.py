"""When each of an event's intervals runs. Times are epoch seconds."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from aggregator.openadr.wire import FOREVER, Duration, Interval, WireEvent
from hearth_runtime.errors import InputError
from hearth_runtime.slots import SLOT_SECONDS

_MOST_SHIFT_SECONDS = 86400


class Span(NamedTuple):
    start: float
    end: float
    interval: Interval


@dataclass(frozen=True)
class Timing:
    spans: tuple[Span, ...]
    """One pass through the intervals, by their starts. Passes follow each other until `end`."""
    end: float

    @property
    def start(self) -> float:
        return self.spans[0].start

    @cached_property
    def pass_seconds(self) -> float:
        return max(span.end for span in self.spans) - self.start

    @property
    def repeats(self) -> bool:
        return self.end - self.start > self.pass_seconds

    @cached_property
    def count(self) -> int:
        """Of the intervals that begin before the end, in all passes."""
        passes, rest = divmod(self.end - self.start, self.pass_seconds)
        return int(passes) * len(self.spans) + sum(span.start - self.start < rest - 1e-3 for span in self.spans)

    def span(self, index: int) -> Span:
        passes, place = divmod(index, len(self.spans))
        (start, end, interval), shift = self.spans[place], passes * self.pass_seconds
        return Span(start + shift, min(end + shift, self.end), interval)


def lay_out(event: WireEvent, issued: float, chance: float) -> Timing:
    """`issued` is what the event means by now. `chance`, from -1 to 1, is the share of randomizeStart to shift by."""
    default, spans = event.interval_period, list[Span]()
    follows = issued if default.start == "now" else default.start
    if not event.intervals and not default.duration:
        # The intervals are then the VEN's to choose, and the fleet is metered in quarter-hours.
        follows = (issued if follows is None else follows) // SLOT_SECONDS * SLOT_SECONDS
        default = default.model_copy(update={"duration": Duration(0, SLOT_SECONDS, is_negative=False)})
    # What is to begin now cannot begin earlier.
    first_start = event.intervals[0].interval_period.start if event.intervals else None
    if not isinstance(first_start, float) and not isinstance(default.start, float):
        chance = abs(chance)
    shift = _shift(default.randomize_start, chance)
    # An event that only asks for reports may leave its intervals implied.
    for interval in event.intervals or [Interval(id=0)]:
        own = interval.interval_period
        start = own.start if isinstance(own.start, float) else issued if follows is None and own.start else follows
        # PT0S is the default of every duration, so it gives way to one that is stated.
        duration = own.duration if own.duration or default.duration is None else default.duration
        if start is None or duration is None:
            lacking = "start" if start is None else "duration"
            raise InputError(f"interval {interval.id} has no {lacking}, and the event gives none")
        shift = _shift(own.randomize_start, chance) if own.randomize_start else shift
        follows = duration.after(start)
        if follows - start >= 1:
            spans.append(Span(start + shift, follows + shift if follows < FOREVER else FOREVER, interval))
    if not (spans := sorted((span for span in spans if span.start < span.end), key=lambda span: span.start)):
        raise InputError("none of its intervals lasts a second")
    if event.duration:
        end = event.duration.after(spans[0].start)
    else:
        end = max(span.end for span in spans) if event.intervals else FOREVER
    if end - spans[0].start < 1:
        raise InputError("it lasts less than a second")
    return Timing(tuple(spans), end)


def _shift(most: Duration | None, chance: float) -> int:
    if most is None:
        return 0
    if most.months or most.seconds > _MOST_SHIFT_SECONDS:
        raise InputError("randomizeStart is more than a day")
    return math.trunc(chance * most.seconds)
