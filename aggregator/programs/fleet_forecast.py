"""The fleet's next day, summed over its homes, and the minute's note of it in the timeline."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from pydantic import BaseModel, Field

from aggregator.fleet import outlook
from aggregator.fleet.groups import FLEET
from aggregator.fleet.homes import Fleet
from aggregator.programs.calendar import Calendar
from aggregator.store import Store
from hearth_runtime.slots import SLOT_SECONDS, Floats, slot_of, start_of, to_wire_with_gaps, window

Gappy = list[float | None]
LEAST_COVERAGE = 0.5
"""With fewer readings than this, a past quarter-hour is not known."""
_REFRESH = timedelta(seconds=20)


@dataclass(frozen=True)
class FleetForecast:
    """A series has one value for each quarter-hour of the day from `time`'s."""

    time: datetime
    homes: int
    """Those that are counted, which includes any that went quiet in the last day."""
    flexible_homes: int
    baseline_kw: Floats
    """By the homes' own plans."""
    expected_kw: Floats
    down_kw: Floats
    """How far below its baseline the fleet could stay for an hour from then. So for `up_kw`."""
    up_kw: Floats


class FleetPower(BaseModel):
    """One value for each quarter-hour from `start`, with null where there is none."""

    start: datetime
    metered_kw: Gappy = Field(description="Homes whose readings have not come are taken to be like the others.")
    expected_kw: Gappy
    baseline_kw: Gappy = Field(description="The sum of the homes' own plans.")
    min_kw: Gappy
    max_kw: Gappy

    def lower(self, start: float, step_seconds: int, reduction_kw: Floats) -> None:
        """Takes a series that begins at `start` off the expected power."""
        slots = (start - self.start.timestamp() + step_seconds * np.arange(len(reduction_kw))) // SLOT_SECONDS
        means_kw = np.bincount(slots.astype(int), reduction_kw * step_seconds / SLOT_SECONDS, len(self.expected_kw))
        self.expected_kw = to_wire_with_gaps(np.array(self.expected_kw, float) - means_kw[: len(self.expected_kw)], 2)


class FleetForecaster:
    """The loop keeps `latest` fresh, so that no page has to add the homes up."""

    def __init__(self, fleet: Fleet, store: Store, calendar: Calendar, now: datetime) -> None:
        self._fleet, self._store, self._calendar = fleet, store, calendar
        self.latest, self._is_outdated = self.forecast(now), False

    def step(self, now: datetime) -> None:
        # Until it replies, a home counts at its own plan, and the fleet would seem to break its limit.
        if self._calendar.awaits_replies(now):
            self._is_outdated = True
        elif self._is_due(now):
            self._is_outdated = False
            self.latest = latest = self.forecast(now)
            if latest.homes:
                min_kw, max_kw = (float(bound[0]) for bound in self._calendar.bounds(slot_of(now), 1))
                with self._store.transaction():
                    self._store.timeline.note(slot_of(now), latest.homes, float(latest.baseline_kw[0]), min_kw, max_kw)

    def power(self, first_slot: int, count: int, now: datetime, group: str = FLEET) -> FleetPower:
        """The past from the timeline, and the rest from the homes' word."""
        past, latest = self._store.timeline.read(first_slot, count), self.latest
        is_past = np.arange(first_slot, first_slot + count) < slot_of(now)

        def coming(kw: Floats) -> Floats:
            return window(kw, slot_of(latest.time), first_slot, count) if latest.homes else np.full(count, np.nan)

        def joined(before: Floats | float, after: Floats | float) -> Gappy:
            return to_wire_with_gaps(np.where(is_past, before, after), 2)

        min_kw, max_kw = self._calendar.bounds(first_slot, count, group)
        return FleetPower(
            start=start_of(first_slot),
            metered_kw=joined(np.where(past.coverage >= LEAST_COVERAGE, past.power_kw, np.nan), np.nan),
            expected_kw=joined(np.nan, coming(latest.expected_kw)),
            baseline_kw=joined(past.baseline_kw, coming(latest.baseline_kw)),
            min_kw=joined(past.min_kw, min_kw),
            max_kw=joined(past.max_kw, max_kw),
        )

    def next_day(self, now: datetime, group: str = FLEET) -> FleetPower:
        return self.power(slot_of(now), outlook.HORIZON_SLOTS, now, group)

    def _is_due(self, now: datetime) -> bool:
        is_fresh = timedelta() <= now - self.latest.time < _REFRESH and slot_of(now) == slot_of(self.latest.time)
        return self._is_outdated or not is_fresh

    def forecast(self, now: datetime) -> FleetForecast:
        slot, slots = slot_of(now), outlook.HORIZON_SLOTS
        (baseline_kw, expected_kw), ranges_kw = np.zeros((2, slots)), np.zeros((2, slots))
        homes, flexible = [home for home in self._fleet if outlook.is_counted(home, now)], 0
        for home in homes:
            own_kw = outlook.own_kw(home, now)
            expected_kw += outlook.with_reply(own_kw, home, now)
            own_kw[0] = home.own_kw[1] if home.own_kw[0] == slot else own_kw[0]
            baseline_kw += own_kw
            # An offer from the slot before stands in until the new one comes.
            if (offer := home.offer) and 0 <= slot - offer.slot <= 1 and home.can_be_asked(now) and not home.has_misfit:
                part = offer.hour_range_kw[:, slot - offer.slot :]
                ranges_kw[:, : part.shape[1]] += part
                flexible += bool(len(offer.storages) or home.device_models)
        # A home's own plan keeps its pledges.
        baseline_kw += self._calendar.moved_kw(slot, slots)
        return FleetForecast(now, len(homes), flexible, baseline_kw, expected_kw, *ranges_kw)
