"""What all programmes have asked of the fleet, so that none has to ask another."""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

import numpy as np

from aggregator.fleet.groups import FLEET
from aggregator.span import Span
from hearth_runtime.errors import InputError
from hearth_runtime.slots import Floats


class Booking(NamedTuple):
    """An event that is planned or under way."""

    id: int
    span: Span
    objection: str = ""
    """For an event that pays for a reduction, why no other may overlap it. A kWh must not be paid for twice."""
    group: str = FLEET


class CalendarSource:
    """A programme, as far as the others must know of its events. A series has one value for each quarter-hour."""

    def bookings(self, now: datetime) -> Iterable[Booking]:
        return ()

    def bounds(self, first_slot: int, count: int, group: str = FLEET) -> tuple[Floats, Floats]:
        """The least and the most that the group is to draw."""
        return np.full(count, -np.inf), np.full(count, np.inf)

    def moved_kw(self, first_slot: int, count: int) -> Floats:
        """What the homes' own plans have given up for the programme already."""
        return np.zeros(count)

    def awaits_replies(self, now: datetime) -> bool:
        """True while homes have signals that they have not answered, so that their word is out of date."""
        return False


class Calendar(CalendarSource):
    def __init__(self, sources: Iterable[CalendarSource]) -> None:
        self._sources = sources

    def bookings(self, now: datetime) -> list[Booking]:
        return sorted(booking for source in self._sources for booking in source.bookings(now))

    def check_free(self, span: Span, now: datetime) -> None:
        for booking in self.bookings(now):
            if booking.objection and booking.span.overlaps(span):
                raise InputError(booking.objection)

    def bounds(self, first_slot: int, count: int, group: str = FLEET) -> tuple[Floats, Floats]:
        lows_kw, highs_kw = zip(*(source.bounds(first_slot, count, group) for source in self._sources), strict=True)
        return np.max(lows_kw, axis=0), np.min(highs_kw, axis=0)

    def moved_kw(self, first_slot: int, count: int) -> Floats:
        return sum((source.moved_kw(first_slot, count) for source in self._sources), np.zeros(count))

    def awaits_replies(self, now: datetime) -> bool:
        return any(source.awaits_replies(now) for source in self._sources)
