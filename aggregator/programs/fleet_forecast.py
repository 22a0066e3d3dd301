"""The fleet's next day, summed over its homes, and the minute's note of it in the timeline."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from aggregator.fleet.homes import Fleet
from aggregator.programs.dispatch import outlook
from aggregator.programs.dispatch.programme import Dispatch
from aggregator.programs.incentives.live.programme import Incentives
from aggregator.store import Store
from hearth_runtime.slots import Floats, slot_of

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


class FleetForecaster:
    """The service's loop keeps `picture` fresh, so that no page has to add the homes up."""

    def __init__(self, fleet: Fleet, store: Store, dispatch: Dispatch, incentives: Incentives, now: datetime) -> None:
        self._fleet, self._store, self._dispatch, self._incentives = fleet, store, dispatch, incentives
        self.picture, self._is_outdated = self.paint(now), False

    def step(self, now: datetime) -> None:
        # Until it replies, a home counts at its own plan, and the fleet would seem to break its limit.
        if self._dispatch.awaits_replies(now):
            self._is_outdated = True
        elif self._is_due(now):
            self._is_outdated = False
            self.picture = picture = self.paint(now)
            if picture.homes:
                min_kw, max_kw = (float(bound[0]) for bound in self._dispatch.bounds(now))
                with self._store.transaction():
                    self._store.timeline.note(
                        slot_of(now), picture.homes, float(picture.baseline_kw[0]), min_kw, max_kw
                    )

    def _is_due(self, now: datetime) -> bool:
        is_fresh = timedelta() <= now - self.picture.time < _REFRESH and slot_of(now) == slot_of(self.picture.time)
        return self._is_outdated or not is_fresh

    def paint(self, now: datetime) -> FleetForecast:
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
        baseline_kw += self._incentives.moved_kw(slot, slots)
        return FleetForecast(now, len(homes), flexible, baseline_kw, expected_kw, *ranges_kw)
