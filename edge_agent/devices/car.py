"""What a car needs, and when: by an amount for each stay, or by its charge level."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from edge_agent.devices.override import Overridable
from edge_agent.planning.horizon import Horizon
from edge_agent.snapshot import Memory
from hearth_runtime.timetable import WEEKDAYS, ClockTime, OnDays, When, Window, check_window, next_time, windows

# A car that is this late is no longer planned for, and one that came this early was today's.
_LATE_SECONDS, _EARLY_SECONDS = 2 * 3600, 6 * 3600
# A charger's late reports miscount this much, which is no reason to start a car again. Nor is a percent of its level.
_COUNTING_ERROR_KWH, _READING_ERROR_SOC = 0.1, 0.015
DONE_KWH = 0.005
_LEVEL_KEYS = "soc", "target_soc", "min_soc", "surplus_soc"


class Departure(OnDays):
    time: ClockTime


@dataclass(frozen=True)
class Need:
    """What is still to come from the charger. Each amount includes the one before."""

    at_once_kwh: float
    kwh: float
    most_kwh: float
    """With what it takes only from surplus."""


@dataclass(frozen=True)
class Stay:
    window: Window
    need: Need
    used_kwh: float = 0.0
    is_overdue: bool = False


class Car(Overridable):
    charge_kw: float = Field(gt=0, le=500)
    min_charge_kw: float = Field(0.0, ge=0)
    efficiency: float = Field(0.9, ge=0.1, le=1)
    needed_kwh: float | None = Field(None, ge=0, le=1000)
    surplus_kwh: float | None = Field(None, ge=0, le=1000)
    capacity_kwh: float | None = Field(None, ge=1, le=1000)
    soc: float = Field(0.3, ge=0, le=1)
    target_soc: float = Field(0.8, ge=0, le=1)
    min_soc: float = Field(0.0, ge=0, le=1)
    surplus_soc: float | None = Field(None, ge=0, le=1)
    plugged_in: When
    departure: When | None = None
    departures: tuple[Departure, ...] = Field((), max_length=14)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_charge_kw > self.charge_kw:
            raise ValueError(f"min_charge_kw ({self.min_charge_kw}) must not be above charge_kw ({self.charge_kw})")
        if (self.needed_kwh is None) == (self.capacity_kwh is None):
            raise ValueError("give either needed_kwh, or capacity_kwh with soc and target_soc")
        needs, idle = ("capacity_kwh", _LEVEL_KEYS) if self.capacity_kwh is None else ("needed_kwh", ("surplus_kwh",))
        for key in idle:
            if key in self.model_fields_set and getattr(self, key) != Car.model_fields[key].default:
                raise ValueError(f"{key} has no effect without {needs}")
        if self.min_soc > self.target_soc:
            raise ValueError(f"min_soc ({self.min_soc:g}) must not be above target_soc ({self.target_soc:g})")
        if self.departure is not None:
            check_window(self.plugged_in, self.departure, ("plugged_in", "departure"))
        elif not self.departures:
            raise ValueError('give departure, such as "07:00", or departures by weekday')
        if self.departures and isinstance(self.departure, datetime):
            raise ValueError("departures has no effect beside a departure with a date")
        return self

    @property
    def takes_surplus(self) -> bool:
        return self.surplus_kwh is not None or self.surplus_soc is not None

    def leaves(self, after: float, zone: ZoneInfo) -> float:
        """A departure that the resident asked for once takes the place of the last before it.

        The usual one stands if it is on an earlier day, or if the car usually comes back in between.
        """
        usual, once = self._leaves_as_usual(after, zone), self.override.departure
        if once is None or once <= after:
            return usual
        if usual < next_time(self.plugged_in, usual, zone) < once:
            return usual
        return usual if datetime.fromtimestamp(usual, zone).date() < datetime.fromtimestamp(once, zone).date() else once

    def note_departure(self, memory: Memory, epoch: float, zone: ZoneInfo) -> Memory:
        """A departure that has passed was missed only if the car was being charged for it."""
        if not memory.ready or memory.ready_at is None:
            return memory
        since, is_done = memory.departure_from or memory.ready_at, self.need(memory).kwh <= DONE_KWH
        is_moved = memory.departure_at not in (None, leaves := self.leaves(since, zone))
        if leaves <= epoch and (is_moved or memory.has_its_charge) and not is_done:
            memory, leaves = replace(memory, departure_from=epoch), self.leaves(epoch, zone)
        if (memory.departure_at, memory.has_its_charge) == (leaves, is_done):
            return memory
        return replace(memory, departure_at=leaves, has_its_charge=is_done)

    def _leaves_as_usual(self, after: float, zone: ZoneInfo) -> float:
        """On a day that `departures` does not name, it leaves at `departure`, or with none not at all."""
        if self.departure is not None and not self.departures:
            return next_time(self.departure, after, zone)
        today = datetime.fromtimestamp(after, zone).date()
        epochs = []
        for day in (today + timedelta(days) for days in range(8)):
            times = [each.time for each in self.departures if WEEKDAYS[day.weekday()] in each.days]
            usual = [] if times or self.departure is None or isinstance(self.departure, datetime) else [self.departure]
            epochs += [datetime.combine(day, at, zone).timestamp() for at in times + usual]
        return min(epoch for epoch in epochs if epoch > after)

    def visits(self, start: float, end: float, zone: ZoneInfo) -> Sequence[Window]:
        """Those that overlap this time. A stay of several days is listed again for each day's `plugged_in`."""
        arrivals = windows(self.plugged_in, self.plugged_in, start, end, zone)
        return [Window(each.opens, self.leaves(each.opens, zone)) for each in arrivals]

    def stored_soc(self, memory: Memory) -> float:
        """By its last reading, and what it has been given since."""
        came_with = self.soc if memory.came_with_soc is None else memory.came_with_soc
        return came_with + memory.used_kwh * self.efficiency / (self.capacity_kwh or math.inf)

    def note_level(self, memory: Memory, soc: float | None) -> Memory:
        """A car reports through its maker's cloud, so only a reading that has changed is news.

        On arrival, one that is not below the level at which the car left has not told of the journey. The car is then
        taken to have come as usual.
        """
        if self.capacity_kwh is None:
            return memory
        if not memory.ready:
            return memory if memory.came_with_soc is None else replace(memory, soc_reading=self.stored_soc(memory))
        if soc is None or (soc == memory.soc_reading and memory.came_with_soc is not None):
            return memory
        if memory.came_with_soc is None and soc > (memory.soc_reading or math.inf) - _READING_ERROR_SOC:
            return replace(memory, soc_reading=soc, came_with_soc=min(self.soc, soc))
        given_soc = memory.used_kwh * self.efficiency / self.capacity_kwh
        return replace(memory, soc_reading=soc, came_with_soc=soc - given_soc)

    def need(self, memory: Memory) -> Need:
        if (capacity_kwh := self.capacity_kwh) is None:
            needed_kwh, error_kwh = self.needed_kwh or 0.0, _COUNTING_ERROR_KWH
            levels_kwh = [0.0, needed_kwh, needed_kwh + (self.surplus_kwh or 0.0)]
            lefts_kwh = [kwh / self.efficiency - memory.used_kwh for kwh in levels_kwh]
        else:
            socs = self.min_soc, self.target_soc, max(self.surplus_soc or 0.0, self.target_soc)
            error_kwh = _READING_ERROR_SOC * capacity_kwh if memory.soc_reading is not None else _COUNTING_ERROR_KWH
            lefts_kwh = [(soc - self.stored_soc(memory)) * capacity_kwh / self.efficiency for soc in socs]
        has_stopped = memory.used_kwh > 0 and not memory.running
        return Need(*(0.0 if kwh < (error_kwh if has_stopped else 0) else kwh for kwh in lefts_kwh))

    def stays(self, memory: Memory, horizon: Horizon) -> list[Stay]:
        now, stays, busy_until = float(horizon.edges[0]), [], -math.inf
        if memory.ready and memory.ready_at is not None:
            need, leaves = self.need(memory), self.leaves(memory.departure_from or memory.ready_at, horizon.zone)
            # A car that has outstayed its departure may leave at any moment.
            busy_until = leaves if leaves > now else now + need.kwh / self.charge_kw * 3600 + 1
            stays.append(Stay(Window(now, busy_until), need, memory.used_kwh, leaves <= now))
        for window in self.visits(now, horizon.edges[-1], horizon.zone):
            has_come = memory.ready_at is not None and memory.ready_at > window.opens - _EARLY_SECONDS
            if window.opens >= busy_until and not has_come and now < min(window.opens + _LATE_SECONDS, window.closes):
                opens = window.opens if window.opens >= now else horizon.edges[1]
                busy_until = max(window.closes, opens)
                stays.append(Stay(Window(opens, busy_until), self.need(Memory())))
        return stays
