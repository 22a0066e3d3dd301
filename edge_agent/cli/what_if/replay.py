"""Runs a series through a simulated home that is exactly as its settings say, with or without a gateway."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from edge_agent.cli.what_if.outcome import Outcome
from edge_agent.cli.what_if.series import SeriesSurroundings
from edge_agent.cycle.gateway import Gateway
from edge_agent.drivers.installation import Timing
from edge_agent.drivers.simulated.catalogue import exact_interfaces
from edge_agent.drivers.simulated.clocked import ClockedHome
from edge_agent.drivers.simulated.device import Inputs, Step
from edge_agent.drivers.simulated.home import SimulatedHome
from edge_agent.forecast.outlook import Outside
from edge_agent.home.settings import HomeSettings
from edge_agent.home.tariff import coming_prices
from edge_agent.planning.horizon import Horizon
from edge_agent.snapshot import GRID
from edge_agent.store import Store
from energy_data.prices import PriceSeries
from energy_data.tables import slots_of_rows
from hearth_runtime.slots import SLOT_SECONDS, SLOTS_A_DAY, Floats, from_epoch, slot_of
from hearth_runtime.sqlite.database import IN_MEMORY

_FAST_CYCLE_SECONDS = 60
_LONGEST_CYCLE_SECONDS = 3600


@dataclass(frozen=True)
class _DayAhead:
    series: PriceSeries

    def prices(self, first_slot: int, count: int, now: datetime) -> Floats:
        is_known = first_slot + np.arange(count) < slot_of(now) + SLOTS_A_DAY
        return np.where(is_known, self.series.prices(first_slot, count, now), np.nan)


@dataclass(frozen=True)
class _SeriesPrices:
    buy: _DayAhead
    sell: _DayAhead

    def coming(self, now: datetime) -> tuple[Floats, Floats] | None:
        buy, sell = coming_prices(self.buy, now), coming_prices(self.sell, now)
        return None if buy is None or sell is None else (buy, sell)


class _Replay:
    def __init__(self, home: HomeSettings, series: Horizon) -> None:
        self._home, self._series = home, series
        self.cycle_seconds = _cycle_seconds(home, series)
        surroundings = SeriesSurroundings(series, sum(home.having(lambda d: d.solar_peak_kw).values()))
        self.house = SimulatedHome(home, surroundings, None, from_epoch(series.edges[0]), max(self.cycle_seconds, 1))
        self.house.observer = self._observe
        self._energy_kwh = {name: np.zeros(len(series.hours)) for name in (GRID, *home.devices)}
        self._rows_outside_limits = {name: set[int]() for name in self._energy_kwh}

    def run(self, step_to: Callable[[datetime], None], finish: Callable[[datetime], None]) -> Outcome:
        edges, cycle = self._series.edges, self.cycle_seconds
        cycles = edges[:-1] if cycle > SLOT_SECONDS else np.arange(-(-edges[0] // cycle) * cycle, edges[-1], cycle)
        for moment in np.union1d(edges[:-1], cycles).tolist():
            step_to(from_epoch(moment))
        finish(from_epoch(edges[-1]))
        warnings = []
        for name, rows in self._rows_outside_limits.items():
            if rows:
                first = datetime.fromtimestamp(edges[min(rows)], self._series.zone).isoformat()
                warnings.append(f"{name}: a limit or a deadline was missed in {len(rows)} rows, the first at {first}")
        power_kw = {name: kwh / self._series.hours for name, kwh in self._energy_kwh.items()}
        return Outcome(self._home, self._series, power_kw, warnings=tuple(warnings))

    def _observe(self, step: Step, powers_kw: Mapping[str, float], outside_limits: list[str]) -> None:
        row = int(self._series.edges.searchsorted(step.start, "right")) - 1
        for name in outside_limits:
            self._rows_outside_limits[name].add(row)
        for name, kwh in self._energy_kwh.items():
            kwh[row] += powers_kw[name] * step.seconds / 3600


def _cycle_seconds(home: HomeSettings, series: Horizon) -> int:
    """With only batteries and PV, nothing changes within a row, so one decision serves for all of it."""
    if home.battery_modes or not all(device.storage or device.solar_peak_kw for device in home.devices.values()):
        return _FAST_CYCLE_SECONDS
    lengths = np.unique(np.diff(series.edges))
    whole_slots = len(lengths) == 1 and not (series.edges % SLOT_SECONDS).any()
    return int(lengths[0]) if whole_slots and lengths[0] <= _LONGEST_CYCLE_SECONDS else SLOT_SECONDS


def in_normal_mode(home: HomeSettings, series: Horizon, batteries_rest: bool = False) -> Outcome:
    replay = _Replay(home, series)
    for name in home.having(lambda d: d.storage) if batteries_rest else ():
        replay.house.devices[name].inputs = Inputs(level_kw=0)
    return replay.run(replay.house.advance, replay.house.advance)


def under_gateway(home: HomeSettings, series: Horizon) -> Outcome:
    """The gateway starts with no history. It gets prices a day ahead and no weather forecast."""
    replay = _Replay(home, series)
    timing = Timing.model_construct(cycle_seconds=replay.cycle_seconds, report_seconds=SLOT_SECONDS)
    prices = (PriceSeries(*slots_of_rows(series.edges, price)) for price in (series.import_price, series.export_price))
    outside = Outside(
        _SeriesPrices(*map(_DayAhead, prices)),
        slots_a_step=max(replay.cycle_seconds // SLOT_SECONDS, 1),
        is_replay=True,
    )
    alone = home.model_copy(update={"timing": timing, "aggregator": None})
    with closing(Store(IN_MEMORY)) as store:
        devices = ClockedHome(alone, replay.house, exact_interfaces(alone))
        # A load whose own timer had started it before the first plan would have spent a start.
        for name in home.having(lambda d: d.runs_by_the_clock or None):
            replay.house.devices[name].inputs = Inputs(may_run=False)
        return replay.run(Gateway(alone, devices, outside, store, from_epoch(series.edges[0])).cycle, devices.advance)
