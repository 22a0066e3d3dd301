"""Gathers prices and forecasts into the frozen input of a plan."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from edge_agent.models import load, pv
from edge_agent.models.history import History
from edge_agent.models.nowcast import Nowcast
from edge_agent.planning.problem import Horizon
from edge_agent.recorder import SlotProgress
from edge_agent.settings import HomeSettings
from edge_agent.snapshot import LOAD, Snapshot
from edge_agent.store import Store
from edge_agent.tariff import coming_spot_prices, home_prices
from protocol.prices import PriceFeed
from protocol.slots import SLOT_HOURS, SLOTS_A_DAY, Floats, slot_of


class CannotPlan(Exception):
    """An input is missing. The message says which."""


@dataclass(frozen=True)
class Outlook:
    snapshot: Snapshot
    progress: SlotProgress
    horizon: Horizon
    """Its first slot is what is left of the present quarter-hour."""
    uncertainty_kw: Floats

    @property
    def slot(self) -> int:
        return slot_of(self.snapshot.time)


class Forecaster:
    def __init__(self, home: HomeSettings, store: Store, feed: PriceFeed) -> None:
        self._home, self._feed = home, feed
        self.load = load.LoadForecaster()
        self._nowcast = Nowcast()
        self._load_history = History(partial(store.slot_means_kw, LOAD), load.NEEDED_SLOTS, home.zone)
        self._pv_histories = {
            name: History(partial(store.slot_means_kw, name), pv.NEEDED_SLOTS, home.zone) for name in home.pv_arrays
        }

    def outlook(self, snapshot: Snapshot, progress: SlotProgress) -> Outlook:
        if (present_kw := snapshot.load_kw) is None:
            silent = [name for name, device in snapshot.devices.items() if device.power_kw is None]
            raise CannotPlan(f"no power reading from {', '.join(silent) or 'the meter'}"[:200])
        if (spot := coming_spot_prices(self._feed, snapshot.time)) is None:
            raise CannotPlan("no price is known for this quarter-hour")
        slot = slot_of(snapshot.time)
        history_kw = self._load_history.before(slot)
        demand = self.load.forecast(slot, history_kw, present_kw)
        load_kw = self._nowcast.correct(slot, demand.mean_kw, present_kw, history_kw[-1])
        pv_kw = {}
        for name, history in self._pv_histories.items():
            power_kw = snapshot.devices[name].power_kw
            pv_kw[name] = pv.forecast_pv_kw(-history.before(slot), None if power_kw is None else -power_kw)
        hours = np.append(progress.hours_left, np.full(SLOTS_A_DAY - 1, SLOT_HOURS))
        horizon = Horizon(hours, *home_prices(self._home.tariff, spot), load_kw, pv_kw)
        # With no weather forecast, PV beyond this slot is known only to within about half.
        pv_spread_kw = 0.5 * sum(pv_kw.values(), np.zeros(SLOTS_A_DAY)) * (np.arange(SLOTS_A_DAY) > 0)
        return Outlook(snapshot, progress, horizon, np.hypot(demand.spread_kw, pv_spread_kw))
