"""Simulated cars, appliances and timed loads. In their normal mode they start at once."""

import math
from collections.abc import Callable, Sequence
from datetime import datetime, time
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from edge_agent.devices.appliance import Appliance
from edge_agent.devices.ev import Ev
from edge_agent.devices.kind import DeviceKind
from edge_agent.devices.timed_load import TimedLoad
from edge_agent.drivers.readings import Role
from edge_agent.drivers.simulated.device import Chance, SimulatedDevice, Step
from edge_agent.snapshot import Memory
from hearth_runtime.timetable import DAY_SECONDS, Window, windows

_ARRIVAL_SPREAD_MINUTES = 40
_SHORT_KWH, _LATE_SECONDS = 0.2, 300
_LOADING_SECONDS = 60
"""From when an appliance is said to be loaded until its own start button is pressed."""
# A charger's lowest current may give a little less than the settings say.
_LEAST_SHARE = 0.97


_Listed = Callable[[float, float, ZoneInfo], Sequence[Window]]


class _Visits:
    """The windows in turn. A daily one opens somewhat early or late."""

    def __init__(self, opens: datetime | time, listed: _Listed, chance: Chance, now: float) -> None:
        self._opens, self.listed, self._chance = opens, listed, chance
        self.current = self._after(now)

    def move_on(self, now: float) -> None:
        self.current = self._after(max(now, self.current.closes))

    def _after(self, now: float) -> Window:
        for window in self.listed(now, now + 2 * DAY_SECONDS, self._chance.zone):
            if window.closes > now:
                spread = 0 if isinstance(self._opens, datetime) else self._chance.spreads(1, int(window.opens))[0]
                minutes = min(_ARRIVAL_SPREAD_MINUTES, (window.closes - window.opens) / 600)
                return Window(window.opens + 60 * round(minutes * spread), window.closes)
        return Window(math.inf, math.inf)


class SimulatedEv(SimulatedDevice):
    def __init__(self, settings: Ev, chance: Chance, now: float) -> None:
        self._settings, self._visits = settings, _Visits(settings.plugged_in, settings.visits, chance, now)
        self._now, self._zone, self.charged_kwh = now, chance.zone, 0.0
        self._note_need()

    def _note_need(self) -> None:
        need, efficiency = self._settings.need(Memory()), self._settings.efficiency
        self._needed_kwh, self._most_kwh = need.kwh * efficiency, need.most_kwh * efficiency

    def adopt(self, settings: DeviceKind, now: float) -> None:
        if isinstance(settings, Ev) and settings is not self._settings:
            self._settings, self._visits.listed, opens = settings, settings.visits, self._visits.current.opens
            self._note_need()
            if opens < math.inf:
                self._visits.current = Window(opens, settings.leaves(max(opens, now), self._zone))

    def leave(self) -> None:
        self._visits.move_on(self._now)
        self.charged_kwh = 0.0

    @property
    def _is_plugged_in(self) -> bool:
        return self._visits.current.opens <= self._now < self._visits.current.closes

    def power_kw(self, step: Step, others_kw: float) -> float:
        car, most_kw = self._settings, self.inputs.within_level(self._settings.charge_kw)
        if not self._is_plugged_in or self.inputs.may_run is False or most_kw < _LEAST_SHARE * car.min_charge_kw:
            return 0.0
        full_kwh = self._most_kwh if self.inputs.may_run else self._needed_kwh
        return max(min(most_kw, (full_kwh - self.charged_kwh) / car.efficiency * 3600 / step.seconds), 0)

    def advance(self, step: Step, power_kw: float) -> bool:
        self.charged_kwh += power_kw * step.seconds / 3600 * self._settings.efficiency
        self._now = step.start + step.seconds
        if self._now < self._visits.current.closes:
            return False
        is_short = self.charged_kwh < self._needed_kwh - _SHORT_KWH - 0.015 * (self._settings.capacity_kwh or 0)
        self.leave()
        return is_short

    def readings(self) -> dict[Role, float]:
        if (capacity_kwh := self._settings.capacity_kwh) is None:
            return {"ready": self._is_plugged_in}
        return {"ready": self._is_plugged_in, "soc": self._settings.soc + self.charged_kwh / capacity_kwh}

    @property
    def stored_kwh(self) -> float:
        return (self.charged_kwh - self._needed_kwh) / self._settings.efficiency * self._is_plugged_in


class SimulatedAppliance(SimulatedDevice):
    def __init__(self, settings: Appliance, chance: Chance, now: float) -> None:
        listed = partial(windows, settings.earliest_start, settings.latest_end)
        self._settings, self._visits = settings, _Visits(settings.earliest_start, listed, chance, now)
        self._switched_on = now
        self._now, self._started = now, now - 60 * settings.done_minutes if settings.done_minutes else None

    def _start(self, step: Step) -> float | None:
        if self._started is not None or self.inputs.may_run is False:
            return self._started
        loaded_at = max(self._visits.current.opens, self._switched_on)
        return step.start if step.start >= loaded_at + (0 if self.inputs.may_run else _LOADING_SECONDS) else None

    def power_kw(self, step: Step, others_kw: float) -> float:
        if (start := self._start(step)) is None or not self.inputs.has_supply:
            return 0.0
        return float(self._settings.run_kw(np.array([start]), np.array([step.start, step.start + step.seconds]))[0, 0])

    def advance(self, step: Step, power_kw: float) -> bool:
        self._started, self._now = self._start(step), step.start + step.seconds
        is_late = self._now > self._visits.current.closes + _LATE_SECONDS
        if self._started is not None and not self.inputs.has_supply:
            self._started += step.seconds
            return True
        if self._started is not None and self._now >= self._started + self._settings.seconds:
            self._started = None
            self._visits.move_on(self._now)
        return is_late

    def readings(self) -> dict[Role, float]:
        return {"ready": self._started is not None or self._now >= self._visits.current.opens}

    @property
    def stored_kwh(self) -> float:
        if self._started is None and self._now < self._visits.current.opens:
            return 0.0
        start, hours = self._now if self._started is None else self._started, self._settings.seconds / 3600
        return -float(self._settings.run_kw(np.array([start]), self._now + np.array([0, hours * 3600]))[0, 0]) * hours


class SimulatedTimedLoad(SimulatedDevice):
    """Its own timer starts it when its window opens."""

    def __init__(self, settings: TimedLoad, chance: Chance, now: float) -> None:
        self._settings, self._zone = settings, chance.zone
        self._window, self._now = self._window_after(now), now
        self._left_seconds = 3600 * settings.hours - 60 * settings.done_minutes * (self._window.opens <= now)
        self._could_finish = self._window.closes - now >= self._left_seconds

    def _window_after(self, now: float) -> Window:
        return next(
            iter(self._settings.work_windows(now, now + 2 * DAY_SECONDS, self._zone)), Window(math.inf, math.inf)
        )

    def power_kw(self, step: Step, others_kw: float) -> float:
        share = min(max(self._left_seconds / step.seconds, 0), 1) if step.start >= self._window.opens else 0
        return self._settings.rated_kw * (share if self.inputs.may_run is None else self.inputs.may_run)

    def advance(self, step: Step, power_kw: float) -> bool:
        self._now = step.start + step.seconds
        if step.start >= self._window.opens:
            self._left_seconds -= step.seconds * power_kw / self._settings.rated_kw
        if self._now < self._window.closes:
            return False
        is_short = self._could_finish and self._left_seconds > _LATE_SECONDS
        self._window, self._left_seconds, self._could_finish = (
            self._window_after(self._now),
            3600 * self._settings.hours,
            True,
        )
        return is_short

    @property
    def stored_kwh(self) -> float:
        return -self._settings.rated_kw * max(self._left_seconds, 0) / 3600 if self._now >= self._window.opens else 0.0
