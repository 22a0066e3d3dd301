"""The peak that the rest of a month is worth, by a plan over the home's last two weeks.

A day's plan cannot weigh a month's charge. Going by past peaks would not do either, since the plans made those.
"""

from datetime import datetime
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from edge_agent.home.settings import HomeSettings
from edge_agent.planning.horizon import Horizon
from edge_agent.planning.peak import PeakCharge
from edge_agent.planning.planner import HomePlanner
from edge_agent.snapshot import GRID
from edge_agent.store import Store
from edge_agent.store.kept import Kept
from hearth_runtime.slots import SLOT_HOURS, SLOT_SECONDS, SLOTS_A_DAY, Floats, slot_starts
from hearth_runtime.timetable import DAY_SECONDS, local_seconds

_SLOTS = 14 * SLOTS_A_DAY
_LEAST_DAYS = 1
_SPREAD_SLOTS = 24
"""What a steered device drew at once, it could have spread over about this long."""
_PLANNED_LOAD, _RESERVED_LOAD = 1.1, 1.2
"""A month has worse days than two weeks show, so the peak and the reserve are for these multiples of the load."""
_CAUTION = 1.6
"""A peak can be raised later but never lowered, so a higher one must earn this many times its charge."""
_REFILL_SHARE = 0.5
"""Before a period begins, the reserve counts on this share of the batteries' charging power."""
_PRICE_FADING = 0.85
_USUAL_PRICES = Kept("usual prices", TypeAdapter(list[list[float]]))


class _PastCharge(PeakCharge):
    """The past is planned without its dates and its gaps, so the windows that count are listed."""

    counted: tuple[bool, ...]

    def counts(self, local_starts: Floats, hours: Floats) -> NDArray[np.bool_]:
        return np.array(self.counted)


class MonthPeak:
    def __init__(self, home: HomeSettings, charge: PeakCharge, store: Store) -> None:
        self._home, self._charge, self._store = home, charge, store
        self._batteries = {name: home.devices[name] for name in home.having(lambda device: device.storage)}
        self._planned_slot, self._past_kw = 0, np.full(_SLOTS, np.nan)

    def worthwhile_kw(self, slot: int, prices: tuple[Floats, Floats], days: list[int]) -> list[float]:
        """`days` has what is left of this month, and perhaps the next. `prices` begin with `slot`. Call it daily."""
        usual = np.tile(self._usual_prices(slot, prices), _SLOTS // SLOTS_A_DAY)
        counted = [self._would_count(slot, months_ahead) for months_ahead in range(len(days))]
        self._planned_slot, self._past_kw = slot, self._demand_kw(slot, np.any(counted, axis=0))
        series = np.vstack([usual, self._past_kw, *counted])
        windows = series.reshape(len(series), -1, 60 * self._charge.minutes // SLOT_SECONDS).mean(axis=2)
        buy, sell, demand_kw, *shares = windows[:, np.isfinite(windows[2])]
        # From the epoch on, all of it lies in one month.
        edges = np.linspace(0, 60 * self._charge.minutes * len(buy), len(buy) + 1)
        if (known_days := edges[-1] / DAY_SECONDS) < _LEAST_DAYS:
            return [0.0] * len(days)
        past = Horizon(edges, ZoneInfo("UTC"), buy.clip(0), np.minimum(sell, buy).clip(0), _PLANNED_LOAD * demand_kw)
        return [self._planned_kw(past, known_days / count, part > 0) for count, part in zip(days, shares, strict=True)]

    def reserve_kwh(self, slot: int, cap_kw: float) -> float:
        """The most charge that holding the cap would lately have taken, from about this time of day onward."""
        if self._charge.periods:
            return self._reserve_for_periods_kwh(slot, cap_kw)
        owed_kwh = np.cumsum(np.nan_to_num(_RESERVED_LOAD * self._past_kw - cap_kw)) * SLOT_HOURS
        needed_kwh = np.maximum.accumulate(owed_kwh[::-1])[::-1] - owed_kwh
        within_the_hour = (slot - self._planned_slot + np.arange(4)) % SLOTS_A_DAY
        return float(needed_kwh.reshape(-1, SLOTS_A_DAY)[:, within_the_hour].max())

    def _reserve_for_periods_kwh(self, slot: int, cap_kw: float) -> float:
        """Each past day's load meets the coming day's periods. Between those, the batteries can be filled."""
        local = local_seconds(slot_starts(slot, SLOTS_A_DAY), self._home.zone)
        counted = self._charge.counts(local, np.full(SLOTS_A_DAY, SLOT_HOURS))
        days_kw = np.roll(self._past_kw, self._planned_slot - slot).reshape(-1, SLOTS_A_DAY)
        refill_kw = _REFILL_SHARE * sum(each.charge_kw for each in self._home.having(lambda d: d.storage).values())
        owed_kw = np.where(counted, np.nan_to_num(_RESERVED_LOAD * days_kw - cap_kw), -refill_kw)
        owed_kwh = np.cumsum(owed_kw, axis=1) * SLOT_HOURS
        needed_kwh = np.maximum.accumulate(owed_kwh[:, ::-1], axis=1)[:, ::-1] - owed_kwh
        return float(needed_kwh[:, :4].max())

    def _would_count(self, slot: int, months_ahead: int) -> NDArray[np.bool_]:
        """The past slots that would count if they lay in the month that is planned, which may open a season."""
        month = (datetime.fromtimestamp(slot * SLOT_SECONDS, self._home.zone).month + months_ahead - 1) % 12 + 1
        periods = tuple(
            period.model_copy(update={"months": ()})
            for period in self._charge.periods
            if not period.months or month in period.months
        )
        if self._charge.periods and not periods:
            return np.zeros(_SLOTS, bool)
        local = local_seconds(slot_starts(slot - _SLOTS, _SLOTS), self._home.zone)
        return self._charge.model_copy(update={"periods": periods}).counts(local, np.full(_SLOTS, SLOT_HOURS))

    def _planned_kw(self, past: Horizon, share: float, counted: NDArray[np.bool_]) -> float:
        """The past stands for the days to come, so it bears only its `share` of their charge."""
        if not counted.any():
            return 0.0
        states = {name: battery.described(0, past.zone) for name, battery in self._batteries.items()}
        charge = _PastCharge.model_construct(**dict(self._charge.scaled(_CAUTION * share)), counted=tuple(counted))
        plan = HomePlanner(past, self._batteries, states, self._home.grid.limits_kw, charge).plan()
        return charge.measure_kw([*charge.daily_peaks_kw(past.edges[:-1], past.hours, plan.grid_kw).values()])

    def _demand_kw(self, slot: int, counted: NDArray[np.bool_]) -> Floats:
        """The grid power with the batteries at rest, and with what other steered devices drew in periods spread out."""
        read = partial(self._store.slot_means_kw, first_slot=slot - _SLOTS, count=_SLOTS)
        demand_kw = read(GRID)
        for name, device in self._home.devices.items():
            if device.is_steerable and not device.solar_peak_kw:
                demand_kw -= (power_kw := np.nan_to_num(read(name)))
                if not device.storage:
                    inside_kw = np.where(counted, power_kw, 0)
                    demand_kw += np.convolve(inside_kw, np.full(_SPREAD_SLOTS, 1 / _SPREAD_SLOTS), "same")
                    demand_kw += power_kw - inside_kw
        return np.maximum(demand_kw, self._home.grid.limits_kw[0])

    def _usual_prices(self, slot: int, prices: tuple[Floats, Floats]) -> Floats:
        """A fading mean by the time of day. One odd day must not raise the peak, which cannot come down again."""
        today = np.roll(prices, slot, axis=1)
        kept = np.array(_USUAL_PRICES.read(self._store) or today)
        usual = _PRICE_FADING * kept + (1 - _PRICE_FADING) * today
        _USUAL_PRICES.save(self._store, usual.tolist())
        return np.asarray(np.roll(usual, -slot, axis=1))
