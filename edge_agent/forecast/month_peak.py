"""The peak that the rest of a month is worth, by a plan over the home's last two weeks.

A day's plan cannot weigh a month's charge. Going by past peaks would not do either, since the plans made those.
"""

from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import TypeAdapter

from edge_agent.home.settings import HomeSettings
from edge_agent.planning.horizon import Horizon
from edge_agent.planning.peak import PeakCharge
from edge_agent.planning.planner import HomePlanner
from edge_agent.snapshot import GRID
from edge_agent.store import Store
from edge_agent.store.kept import Kept
from edge_agent.timetable import DAY_SECONDS
from hearth_runtime.slots import SLOT_HOURS, SLOT_SECONDS, SLOTS_A_DAY, Floats

_SLOTS = 14 * SLOTS_A_DAY
_LEAST_DAYS = 1
_SPREAD_SLOTS = 24
"""What a steered device drew at once, it could have spread over about this long."""
_PLANNED_LOAD, _RESERVED_LOAD = 1.1, 1.2
"""A month has worse days than two weeks show, so the peak and the reserve are for these multiples of the load."""
_CAUTION = 1.6
"""A peak can be raised later but never lowered, so a higher one must earn this many times its charge."""
_PRICE_FADING = 0.85
_USUAL_PRICES = Kept("usual prices", TypeAdapter(list[list[float]]))


class MonthPeak:
    def __init__(self, home: HomeSettings, charge: PeakCharge, store: Store) -> None:
        self._home, self._charge, self._store = home, charge, store
        self._batteries = {name: home.devices[name] for name in home.having(lambda device: device.storage)}
        self._planned_slot, self._past_kw = 0, np.full(_SLOTS, np.nan)

    def worthwhile_kw(self, slot: int, prices: tuple[Floats, Floats], days: list[int]) -> list[float]:
        """For each count of days that a month may have left. `prices` begin with `slot`. Call it once a day."""
        usual = np.tile(self._usual_prices(slot, prices), _SLOTS // SLOTS_A_DAY)
        self._planned_slot, self._past_kw = slot, self._demand_kw(slot)
        series = np.vstack([usual, self._past_kw])
        windows = series.reshape(3, -1, 60 * self._charge.minutes // SLOT_SECONDS).mean(axis=2)
        buy, sell, demand_kw = windows[:, np.isfinite(windows[2])]
        # From the epoch on, all of it lies in one month.
        edges = np.linspace(0, 60 * self._charge.minutes * len(buy), len(buy) + 1)
        if (known_days := edges[-1] / DAY_SECONDS) < _LEAST_DAYS:
            return [0.0] * len(days)
        past = Horizon(edges, ZoneInfo("UTC"), buy.clip(0), np.minimum(sell, buy).clip(0), _PLANNED_LOAD * demand_kw)
        return [self._planned_kw(past, known_days / count) for count in days]

    def reserve_kwh(self, slot: int, cap_kw: float) -> float:
        """The most charge that holding the cap would lately have taken, from about this time of day onward."""
        owed_kwh = np.cumsum(np.nan_to_num(_RESERVED_LOAD * self._past_kw - cap_kw)) * SLOT_HOURS
        needed_kwh = np.maximum.accumulate(owed_kwh[::-1])[::-1] - owed_kwh
        within_the_hour = (slot - self._planned_slot + np.arange(4)) % SLOTS_A_DAY
        return float(needed_kwh.reshape(-1, SLOTS_A_DAY)[:, within_the_hour].max())

    def _planned_kw(self, past: Horizon, share: float) -> float:
        """The past stands for the days to come, so it bears only its `share` of their charge."""
        states = {name: battery.described(0, past.zone) for name, battery in self._batteries.items()}
        charge = self._charge.scaled(_CAUTION * share)
        plan = HomePlanner(past, self._batteries, states, self._home.grid.limits_kw, charge).plan()
        return charge.measure_kw([*charge.daily_peaks_kw(past.edges[:-1], past.hours, plan.grid_kw).values()])

    def _demand_kw(self, slot: int) -> Floats:
        """The grid power with the batteries at rest, and with other steered devices spread out."""
        read = partial(self._store.slot_means_kw, first_slot=slot - _SLOTS, count=_SLOTS)
        demand_kw = read(GRID)
        for name, device in self._home.devices.items():
            if device.is_steerable and not device.solar_peak_kw:
                demand_kw -= (power_kw := np.nan_to_num(read(name)))
                if not device.storage:
                    demand_kw += np.convolve(power_kw, np.full(_SPREAD_SLOTS, 1 / _SPREAD_SLOTS), "same")
        return np.maximum(demand_kw, self._home.grid.limits_kw[0])

    def _usual_prices(self, slot: int, prices: tuple[Floats, Floats]) -> Floats:
        """A fading mean by the time of day. One odd day must not raise the peak, which cannot come down again."""
        today = np.roll(prices, slot, axis=1)
        kept = np.array(_USUAL_PRICES.read(self._store) or today)
        usual = _PRICE_FADING * kept + (1 - _PRICE_FADING) * today
        _USUAL_PRICES.save(self._store, usual.tolist())
        return np.asarray(np.roll(usual, -slot, axis=1))
