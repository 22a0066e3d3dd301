"""Gathers prices and forecasts into the frozen input of a plan."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial

import numpy as np

from edge_agent.devices.capabilities import RoomControl
from edge_agent.forecast import load, pv
from edge_agent.forecast.allowance_record import AllowanceRecord
from edge_agent.forecast.battery_rebate import BatteryRebate
from edge_agent.forecast.black_boxes import BlackBoxModels
from edge_agent.forecast.event_days import EventDays
from edge_agent.forecast.heat_demand import DemandLearner
from edge_agent.forecast.history import History, over_horizon
from edge_agent.forecast.house import HouseLearner
from edge_agent.forecast.outdoors import Outdoors
from edge_agent.forecast.peak_record import PeakRecorder
from edge_agent.forecast.pv_choice import PvChoice, PvFeed
from edge_agent.forecast.thermostats.room_learner import RoomLearner
from edge_agent.forecast.thermostats.tank_learner import TankLearner
from edge_agent.forecast.unit_modes import UnitModes, every_slot
from edge_agent.home.feeds import HomeFeeds
from edge_agent.home.settings import HomeSettings
from edge_agent.home.tariff import HomePrices
from edge_agent.planning.closed_loop import Response
from edge_agent.planning.horizon import HORIZON_DAYS, HORIZON_SLOTS, Horizon, HouseEstimate, PeakRecord
from edge_agent.planning.plan import GridBounds
from edge_agent.snapshot import LOAD, Snapshot
from edge_agent.store import Store
from edge_agent.store.recorder import SlotProgress
from energy_data.weather import Weather, WeatherFeed
from hearth_runtime.slots import SLOTS_A_DAY, Floats, slot_of, slot_starts
from protocol.models.load_forecast import HISTORY_DAYS, HISTORY_SLOTS, mean_of_known

# The next slots are better known than the same hours of another day.
_DOUBT_BY_LEAD = 1 - 0.5 * np.exp(-np.arange(HORIZON_SLOTS) / 8)
_PRICE_NEWS = 0.002
"""Of the mean price. A smaller change is no reason to plan again."""
AnyLearner = RoomLearner | TankLearner


class CannotPlan(Exception):
    """An input is missing. The message says which."""


@dataclass(frozen=True)
class Outside:
    """What the gateway is told from outside the home."""

    prices: HomePrices
    weather: WeatherFeed | None = None
    is_replay: bool = field(default=False, kw_only=True)
    """The settings then say what was used of each allowance before."""
    slots_a_step: int = 1
    """More than 1 when readings come less often than each slot, as in a backtest on hourly data."""
    pv: Mapping[str, PvFeed] = field(default_factory=dict)
    """By entity."""
    prices_change: bool = False
    """Whether they can change within a quarter-hour, so that each cycle must look."""

    @classmethod
    def of(cls, feeds: HomeFeeds, prices: HomePrices) -> "Outside":
        return cls(prices, feeds.weather, pv=feeds.pv, prices_change=True)


@dataclass(frozen=True)
class Outlook:
    snapshot: Snapshot
    progress: SlotProgress
    whole_horizon: Horizon
    """Its first slot is what is left of the present quarter-hour."""
    uncertainty_kw: Floats

    @property
    def horizon(self) -> Horizon:
        """The first day, which plans, offers and signals cover."""
        return self.whole_horizon.near

    @property
    def slot(self) -> int:
        return slot_of(self.snapshot.time)

    def for_the_rest(self, bounds: GridBounds) -> GridBounds:
        """From bounds on each whole slot's mean, those on a plan, which begins part-way through one."""
        sides = bounds.min_kw, bounds.max_kw
        return GridBounds(*(np.append(self.progress.remaining_kw(side[0]), side[1:]) for side in sides))


class Forecaster:
    def __init__(self, home: HomeSettings, store: Store, outside: Outside) -> None:
        self._home, self._outside, zone = home, outside, home.zone
        self.load = load.LoadForecaster()
        rooms, self._peaks_kw = home.having(lambda d: d.room), home.having(lambda d: d.solar_peak_kw)
        self._store, self.houses = store, dict[str, HouseLearner]()
        self._modes = {name: UnitModes(name, store) for name, unit in rooms.items() if unit.reversible}
        self.black_boxes = BlackBoxModels(home.having(lambda d: d.own_model), store)
        self._nowcast, self.event_days = load.Nowcast(), EventDays(store, zone)
        self._load_history = History(partial(store.slot_means_kw, LOAD), load.NEEDED_SLOTS, zone)
        self._pv_histories = {
            name: [
                History(partial(read, name), HISTORY_SLOTS, zone) for read in (store.slot_means_kw, store.slot_levels)
            ]
            for name in self._peaks_kw
        }
        self._pv_choices = {name: PvChoice(name, home, store, outside.pv) for name in home.forecast_arrays}
        self._planned_prices: tuple[int, Floats] | None = None
        self._outdoors = Outdoors(outside.weather, store)
        stores = home.having(lambda d: d.heat_buffer)
        self._demands = {name: DemandLearner(name, device, store, zone) for name, device in stores.items()}
        self._rooms: dict[str, RoomLearner] = {}
        self._tanks = {
            name: TankLearner(name, each, store, zone) for name, each in home.having(lambda d: d.hot_water).items()
        }
        self.thermostats: dict[str, AnyLearner] = {}
        for name, unit in rooms.items():
            self._learn_room(name, unit)
        self.thermostats |= self._tanks
        has_both = self.thermostats and any(device.storage for device in home.devices.values())
        self.battery_rebate = BatteryRebate() if has_both else None
        self.rested: Collection[str] = ()
        """The devices that are not to be steered for a price."""
        self._peak = home.tariff.peak and PeakRecorder(home, home.tariff.peak, store)
        self._allowances = [
            AllowanceRecord(each, store, zone, each.so_far_kwh if outside.is_replay else 0)
            for each in home.tariff.allowances
        ]

    def note_mode(self, name: str, unit: RoomControl, slot: int, is_new: bool) -> None:
        """Of a unit that both heats and cools."""
        self._modes[name].note(slot, unit.mode)
        if is_new:
            self._learn_room(name, unit)

    def _learn_room(self, name: str, unit: RoomControl) -> None:
        masking = self._modes[name].masking(unit.mode) if unit.reversible else every_slot
        self.houses[name] = HouseLearner(name, unit, self._store, masking)
        if unit.setpoint_c is None:
            self._rooms[name] = self.thermostats[name] = RoomLearner(name, unit, self._store, self._home.zone, masking)

    def has_new_prices(self, now: datetime) -> bool:
        """Whether a price for now or later has changed since this quarter-hour's last outlook."""
        if not self._outside.prices_change or self._planned_prices is None:
            return False
        slot, planned = self._planned_prices
        if slot != slot_of(now):
            return False
        coming = self._outside.prices.coming(now)
        return coming is None or bool(np.abs(coming - planned).max() > _PRICE_NEWS * np.abs(planned[0]).mean())

    def outlook(self, snapshot: Snapshot, progress: SlotProgress) -> Outlook:
        if (present_kw := snapshot.load_kw) is None:
            raise CannotPlan("no power reading from the meter")
        if (prices := self._outside.prices.coming(snapshot.time)) is None:
            raise CannotPlan("no price is known for this quarter-hour")
        slot = slot_of(snapshot.time)
        self._planned_prices = slot, np.array(prices)
        history_kw = self.event_days.left_out(self._load_history.before(slot), slot)
        demand = self.load.forecast(slot, history_kw, present_kw)
        load_kw = self._nowcast.correct(slot, demand.mean_kw, present_kw, history_kw)
        needs_weather = self._pv_histories or self.houses or self.black_boxes.by_device
        weather = self._outdoors.around(snapshot) if needs_weather else None
        arrays = {name: self._forecast_pv(name, snapshot, weather) for name in self._pv_histories}
        pv_surprises_kw = sum(
            (array.surprises_kw for array in arrays.values()), np.zeros((HISTORY_DAYS, HORIZON_SLOTS))
        )
        days_kw = history_kw[-HISTORY_SLOTS:].reshape(HISTORY_DAYS, SLOTS_A_DAY)
        usual_kw = mean_of_known(days_kw, float(demand.mean_kw.mean()))
        load_kw = np.append(load_kw, np.tile(usual_kw, HORIZON_DAYS - 1))
        surprises_kw = np.maximum(over_horizon(np.nan_to_num(days_kw - usual_kw)), -load_kw) - pv_surprises_kw
        scenarios = np.isfinite(days_kw).mean(axis=1) > 0.5
        has_outdoor = weather is not None and np.isfinite(weather.outdoor_c[HISTORY_SLOTS:]).all()
        demands_kw = {name: learner.forecast_kw(slot) for name, learner in self._demands.items()}
        edges = np.append(snapshot.time.timestamp(), slot_starts(slot + 1, HORIZON_SLOTS))
        horizon = Horizon(
            edges,
            self._home.zone,
            *prices,
            load_kw,
            {name: array.mean_kw for name, array in arrays.items()},
            weather.outdoor_c[HISTORY_SLOTS:] if weather and has_outdoor else None,
            np.nan_to_num(weather.solar_w_m2[HISTORY_SLOTS:]) if weather else None,
            {name: np.tile(kw, HORIZON_DAYS) for name, kw in demands_kw.items() if kw is not None},
            self._estimate_houses(snapshot, weather) if weather and has_outdoor else {},
            self._peak.record(slot, progress, (prices[0][:SLOTS_A_DAY], prices[1][:SLOTS_A_DAY]))
            if self._peak
            else PeakRecord(),
            surprises_kw[scenarios] * _DOUBT_BY_LEAD if scenarios.sum() >= 3 else None,
            self.black_boxes.by_device,
            self._responses(snapshot, edges, weather if has_outdoor else None),
        ).hourly_after_a_day(self._outside.slots_a_step)
        if quotas := [quota for each in self._allowances for quota in each.quotas(slot, progress, horizon)]:
            horizon = replace(horizon, quotas=quotas)
        pv_spread_kw = pv_surprises_kw[:, :SLOTS_A_DAY].std(axis=0) * (np.arange(SLOTS_A_DAY) > 0)
        return Outlook(snapshot, progress, horizon, np.hypot(demand.spread_kw, pv_spread_kw))

    def _forecast_pv(self, name: str, snapshot: Snapshot, weather: Weather | None) -> pv.PvForecast:
        state, slot = snapshot.devices[name], slot_of(snapshot.time)
        history_kw = pv.usable_kw(*(history.before(slot) for history in self._pv_histories[name]))
        present_kw = None if state.measured.power_kw is None or state.memory.held_back else -state.measured.power_kw
        solar_w_m2 = weather.solar_w_m2 if weather and np.isfinite(weather.solar_w_m2).any() else None
        expected_kw = pv.expected_pv_kw(history_kw, self._peaks_kw[name], solar_w_m2)
        if choice := self._pv_choices.get(name):
            expected_kw[HISTORY_SLOTS:] = choice.coming_kw(slot, expected_kw[HISTORY_SLOTS:], solar_w_m2)
        return pv.corrected(expected_kw, history_kw, present_kw)

    def _responses(self, snapshot: Snapshot, edges: Floats, weather: Weather | None) -> dict[str, Response]:
        slot, responses = slot_of(snapshot.time), {}
        for tank in self._tanks.values():
            tank.follow(slot)
        if weather:
            for room in self._rooms.values():
                room.follow(slot, weather)
        rebate = self.battery_rebate.coming(slot) if self.battery_rebate else None
        for name, learner in self.thermostats.items():
            state = snapshot.devices[name]
            is_steered = state.measured.access.setpoints is not None and not state.is_left_alone
            if is_steered and learner.slot == slot and state.measured.temperature_c is not None:
                responses[name] = replace(
                    learner.response(state, edges, name not in self.rested), battery_rebate=rebate
                )
        return responses

    def _estimate_houses(self, snapshot: Snapshot, weather: Weather) -> dict[str, HouseEstimate]:
        so_far = weather.outdoor_c[: HISTORY_SLOTS + 1], weather.solar_w_m2[: HISTORY_SLOTS + 1]
        return {
            name: learner.estimate(slot_of(snapshot.time), air_c, *so_far)
            for name, learner in self.houses.items()
            if (air_c := snapshot.devices[name].measured.temperature_c) is not None
        }
