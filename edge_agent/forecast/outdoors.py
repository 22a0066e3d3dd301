"""The weather of the last two weeks and the horizon, from the feed and the home's own outdoor sensor."""

from functools import partial

import numpy as np

from edge_agent.forecast.history import History
from edge_agent.planning.horizon import HORIZON_DAYS, HORIZON_SLOTS
from edge_agent.snapshot import OUTDOOR, Snapshot
from edge_agent.store import Store
from energy_data.weather import Weather, WeatherFeed
from hearth_runtime.slots import SLOTS_A_DAY, slot_of
from protocol.models.load_forecast import HISTORY_SLOTS, mean_of_known

_FADE = np.exp(-np.arange(HORIZON_SLOTS) / 48)


class Outdoors:
    def __init__(self, feed: WeatherFeed | None, store: Store) -> None:
        self._feed, self._sensor = feed, History(partial(store.slot_levels, OUTDOOR), HISTORY_SLOTS)

    def around(self, snapshot: Snapshot) -> Weather:
        """`HISTORY_SLOTS` before this slot, and the horizon from it. Where the feed ends, the last days repeat."""
        slot, count, present_c = slot_of(snapshot.time), HISTORY_SLOTS + HORIZON_SLOTS, snapshot.outdoor.temperature_c
        told = Weather(*np.full((2, count), np.nan))
        if self._feed is not None:
            told = self._feed.weather(slot - HISTORY_SLOTS, count, snapshot.time)
        sensed_c = self._sensor.before(slot)
        past_c = np.where(np.isnan(sensed_c), told.outdoor_c[:HISTORY_SLOTS], sensed_c)
        coming_c = told.outdoor_c[HISTORY_SLOTS:]
        if np.isnan(coming_c).any():
            latest_c = present_c if present_c is not None else mean_of_known(coming_c, np.nan)
            usual_c = mean_of_known(past_c[-2 * SLOTS_A_DAY :].reshape(2, -1), latest_c)
            coming_c = np.where(np.isnan(coming_c), np.tile(usual_c, HORIZON_DAYS), coming_c)
        if present_c is not None:
            coming_c = coming_c + (present_c - coming_c[0]) * _FADE
        return Weather(np.append(past_c, coming_c), told.solar_w_m2)
