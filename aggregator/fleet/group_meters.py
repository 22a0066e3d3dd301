"""The groups' own meters, and what they tell of those behind them that are not members."""

import math
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

import numpy as np

from aggregator.fleet import outlook
from aggregator.fleet.groups import FLEET
from aggregator.fleet.homes import Fleet
from aggregator.fleet.meter_feed import MeteredGroup, MeterFeed
from aggregator.fleet.outlook import HORIZON_SLOTS
from aggregator.store import Store
from hearth_runtime.errors import InputError
from hearth_runtime.slots import SLOT_SECONDS, SLOTS_A_DAY, Floats, slot_of

STANDS_FOR_SECONDS = 300
"""A reading holds until the next, for at most this long."""
_KEPT_SECONDS, _CLOCK_TOLERANCE_SECONDS, _REFRESH_SECONDS = 2 * SLOT_SECONDS, 60, 10
_LEARNED_DAYS, _DEVIATION_KEPT, _FIRST_SPREAD_SHARE = 7, 0.85, 0.1


class Others(NamedTuple):
    """The non-members' power and its standard deviation, by group and slot."""

    expected_kw: Floats
    spread_kw: Floats


class _Usual(NamedTuple):
    day_kw: Floats
    """From this slot on, with NaN where no day has been metered."""
    spread_kw: float
    step_kw: float
    """The usual change from one slot to the next."""


class GroupMeters:
    def __init__(self, settings: Mapping[str, MeteredGroup], fleet: Fleet, store: Store) -> None:
        self._fleet, self._groups, self._store = fleet, fleet.groups, store
        self._feeds = MeterFeed.for_all({name: group.meter for name, group in settings.items() if group.meter})
        self._readings: dict[str, list[tuple[float, float]]] = {}
        self._usual: dict[str, _Usual] = {}
        self._usual_slot, self._others = 0, (0.0, self._none())

    def start(self) -> None:
        for feed in self._feeds:
            feed.start()

    def stop(self) -> None:
        for feed in self._feeds:
            feed.stop()

    def step(self, now: datetime) -> None:
        for name, unread_kw in (each for feed in self._feeds for each in feed.unread_kw.items()):
            if taken_kw := [unread_kw.popleft() for _ in range(len(unread_kw))]:
                self.note(name, sum(taken_kw) / len(taken_kw), now, now)

    def note(self, name: str, grid_kw: float, time: datetime, now: datetime) -> None:
        if self._groups.check(name) == FLEET:
            raise InputError("the fleet has no meter of its own. Give the reading to a group")
        if not -_CLOCK_TOLERANCE_SECONDS <= (now - time).total_seconds() <= SLOT_SECONDS:
            raise InputError(f"a reading must be of the last 15 minutes, and {time.isoformat()} is not")
        readings, second = self._readings.setdefault(name, []), float(int(min(time, now).timestamp()))
        del readings[bisect_left(readings, (second,)) : bisect_left(readings, (second + 1,))]
        insort(readings, (second, grid_kw))
        del readings[: bisect_left(readings, (now.timestamp() - _KEPT_SECONDS,))]
        self._others = self._others if len(readings) > 1 else (0.0, self._others[1])

    def latest_kw(self, name: str, now: datetime) -> float | None:
        second, kw = (self._readings.get(name) or [(-math.inf, 0.0)])[-1]
        return kw if now.timestamp() - second < STANDS_FOR_SECONDS else None

    def mean_kw(self, name: str, start: float, end: float) -> float:
        """NaN unless readings cover half of that time."""
        seconds, kw = np.array(self._readings.get(name, [])).reshape(-1, 2).T
        ends = np.minimum(np.append(seconds[1:], np.inf), seconds + STANDS_FOR_SECONDS)
        lengths = (np.minimum(ends, end) - np.maximum(seconds, start)).clip(0)
        return float(lengths @ kw / lengths.sum()) if lengths.sum() >= max(end - start, 1) / 2 else math.nan

    def warnings(self, now: datetime) -> list[str]:
        faults = {name: feed.faults.get(name) for feed in self._feeds for name in feed.unread_kw}
        known = faults.keys() | {name for name, usual in self._usual.items() if np.isfinite(usual.day_kw).any()}
        return [
            f"the meter of {name} is silent{f' ({faults[name]})' if faults.get(name) else ''}, "
            "so non-members count as on its earlier days"
            for name in sorted(known | self._readings.keys())
            if self.latest_kw(name, now) is None
        ]

    def others(self, now: datetime) -> Others:
        """A group with no meter counts those of its subgroups. The fleet is its members alone."""
        made_at, others = self._others
        if 0 <= now.timestamp() - made_at < _REFRESH_SECONDS and made_at // SLOT_SECONDS == slot_of(now):
            return others
        self._learn(slot_of(now))
        others, present = self._none(), self._present_kw(now)
        for name in reversed(self._groups.names[1:]):
            at, parent = self._groups.index[name], self._groups.index[self._groups.settings[name].parent]
            if name in present or np.isfinite(self._usual[name].day_kw).any():
                others.expected_kw[at], others.spread_kw[at] = _forecast(self._usual[name], present.get(name))
            if parent:
                others.expected_kw[parent] += others.expected_kw[at]
                others.spread_kw[parent] = np.hypot(others.spread_kw[parent], others.spread_kw[at])
        self._others = now.timestamp(), others
        return others

    def _none(self) -> Others:
        return Others(*np.zeros((2, len(self._groups.names), HORIZON_SLOTS)))

    def _learn(self, slot: int) -> None:
        if slot == self._usual_slot:
            return
        self._usual_slot, count = slot, _LEARNED_DAYS * SLOTS_A_DAY
        for name in self._groups.names[1:]:
            past_kw = self._store.groups.others_kw(name, slot - count, count)
            days_kw = past_kw.reshape(_LEARNED_DAYS, -1)
            metered = np.isfinite(days_kw).sum(axis=0)
            day_kw = np.nansum(days_kw, axis=0) / np.where(metered, metered, np.nan)
            # The difference of two days has twice the variance of one.
            self._usual[name] = _Usual(day_kw, _rms(np.diff(days_kw, axis=0)) / math.sqrt(2), _rms(np.diff(past_kw)))

    def _present_kw(self, now: datetime) -> dict[str, tuple[float, float, float]]:
        """For each meter that is heard: the non-members' mean so far, their latest power, and the slot's share left."""
        if not (heard := [name for name in self._readings if self.latest_kw(name, now) is not None]):
            return {}
        slot, homes = slot_of(now), [home for home in self._fleet if outlook.is_counted(home, now)]
        rows, spans = [], defaultdict[str, list[tuple[int, int]]](list)
        for home in homes:
            if (last := home.reading) and now.timestamp() - last.end < SLOT_SECONDS:
                rows.append((outlook.metered_mean_kw(home), last.grid_kw))
                for name in self._groups.line(home.group):
                    spans[name].append((last.start, last.end))
            else:
                # As it is counted elsewhere, so that the sum comes to what the meter shows.
                rows.append((kw := outlook.expected_now_kw(home, now, slot), kw))
        members_kw = self._groups.totals([home.group for home in homes], np.reshape(rows, (-1, 2)))
        present, start = {}, slot * SLOT_SECONDS
        for name in heard:
            # The meter is taken for the same time as the members' last readings, or their moves would count twice.
            since, until = np.median(spans[name] or [(0, 0)], axis=0)
            if math.isnan(latest_kw := self.mean_kw(name, since, until)):
                latest_kw, until = self.latest_kw(name, now) or 0.0, start
            mean_kw, last_kw = members_kw[self._groups.index[name]]
            so_far_kw = self.mean_kw(name, start, until) - mean_kw
            left = 1.0 if math.isnan(so_far_kw) else slot + 1 - until / SLOT_SECONDS
            present[name] = float(np.nan_to_num(so_far_kw)), latest_kw - last_kw, float(left)
        return present


def _forecast(usual: _Usual, present: tuple[float, float, float] | None) -> tuple[Floats, Floats]:
    """The usual day, and today's difference from it, which fades."""
    known = np.flatnonzero(np.isfinite(usual.day_kw))
    so_far_kw, latest_kw, left = present or (0.0, math.nan, 1.0)
    slots = np.arange(HORIZON_SLOTS)
    usual_kw = np.interp(slots, known, usual.day_kw[known], period=SLOTS_A_DAY) if len(known) else 0 * slots + latest_kw
    kept = _DEVIATION_KEPT**slots if present else 0.0 * slots
    expected_kw = usual_kw + kept * np.nan_to_num(latest_kw - usual_kw[0])
    expected_kw[0] = (1 - left) * so_far_kw + left * expected_kw[0]
    first_kw = _FIRST_SPREAD_SHARE * np.abs(expected_kw).max()
    spread_kw, step_kw = np.nan_to_num([usual.spread_kw, usual.step_kw], nan=first_kw)
    return expected_kw, kept * left * step_kw + (1 - kept) * spread_kw


def _rms(values: Floats) -> float:
    return math.sqrt(np.nanmean(values**2)) if np.isfinite(values).any() else math.nan
