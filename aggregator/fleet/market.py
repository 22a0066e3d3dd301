"""The wholesale prices and the weather that programmes plan with."""

from datetime import datetime
from pathlib import Path

import numpy as np

from aggregator.settings import AggregatorSettings, PricesInFile
from energy_data.feeds.feed import Feeds
from energy_data.feeds.files import FilePrices
from energy_data.feeds.live_prices import LivePrices
from energy_data.feeds.live_weather import open_weather
from energy_data.weather import Weather
from hearth_runtime.slots import Floats


class Market(Feeds):
    """A `PriceFeed` and a `WeatherFeed`, with NaN where nothing is known. It needs no lock and waits for no network."""

    def __init__(self, settings: AggregatorSettings, folder: Path, cache_dir: Path | None) -> None:
        self.zone = settings.zone
        self._prices: FilePrices | LivePrices | None = None
        if isinstance(source := settings.prices, PricesInFile):
            self._prices = FilePrices("prices", folder / source.file.expanduser(), settings.zone)
        elif source is not None:
            self._prices = LivePrices("prices", source, settings.zone, cache_dir, settings.home_assistant)
        self._weather = open_weather(settings.weather, folder, settings.zone, cache_dir)
        super().__init__([self._prices, self._weather])

    @property
    def currency(self) -> str | None:
        return self._prices.currency if self._prices else None

    def prices(self, first_slot: int, count: int, now: datetime) -> Floats:
        return self._prices.prices(first_slot, count, now) if self._prices else np.full(count, np.nan)

    def weather(self, first_slot: int, count: int, now: datetime) -> Weather:
        return self._weather.weather(first_slot, count, now) if self._weather else Weather(*np.full((2, count), np.nan))
