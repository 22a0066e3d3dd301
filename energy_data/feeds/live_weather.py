"""Keeps Open-Meteo's weather of the last two weeks, which models learn from, and of the next days."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from energy_data.feeds.files import FileWeather
from energy_data.feeds.live import LiveFeed
from energy_data.feeds.settings import WeatherSource
from energy_data.sources import open_meteo
from energy_data.sources.replies import Reply
from energy_data.weather import Weather
from hearth_runtime.slots import SLOTS_A_DAY, slot_of


class LiveWeather(LiveFeed):
    noun, quantity, past_days, _unit = "forecast", "outdoor_c", 14, "°C"
    refresh_s = 7200.0

    def __init__(self, source: WeatherSource, zone: ZoneInfo, cache_dir: Path | None) -> None:
        assert source.latitude is not None
        assert source.longitude is not None
        # About a kilometre: as fine as the weather models, and too coarse to point at a house.
        self._source, self._place = source, (round(source.latitude, 2), round(source.longitude, 2))
        super().__init__("weather", "Open-Meteo", zone, cache_dir, f"{self._place} {source.url}")

    def weather(self, first_slot: int, count: int, now: datetime) -> Weather:
        known = self._known
        return Weather(known.values("outdoor_c", first_slot, count), known.values("solar_w_m2", first_slot, count))

    def _lacks(self, now: datetime) -> bool:
        return self.known_until(now) is None

    def _fetch(self, now: datetime, as_check: bool) -> Iterator[Reply]:
        count = self.past_days * SLOTS_A_DAY
        gaps = np.flatnonzero(np.isnan(self._leading(slot_of(now) - count, count, now)))
        # Yesterday comes again each time, since what was a forecast then is better known now.
        past_days = 1 if as_check or not len(gaps) else self.past_days - int(gaps[0]) // SLOTS_A_DAY
        yield open_meteo.fetch(*self._place, past_days, self._source.url, self._source.api_key)


def open_weather(
    source: WeatherSource, folder: Path, zone: ZoneInfo, cache_dir: Path | None
) -> FileWeather | LiveWeather | None:
    if source.file is not None:
        return FileWeather("weather", folder / source.file.expanduser(), zone)
    return None if source.latitude is None else LiveWeather(source, zone, cache_dir)
