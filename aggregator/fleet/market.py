"""The wholesale prices and the weather that programmes plan with."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, field_validator

from energy_data.feeds.feed import Feeds
from energy_data.feeds.files import FilePrices
from energy_data.feeds.live_prices import LivePrices
from energy_data.feeds.live_weather import open_weather
from energy_data.feeds.settings import PriceSources, WeatherSource
from energy_data.home_assistant import HomeAssistant
from energy_data.weather import Weather
from hearth_runtime.settings import Section, SettingsPath, ZoneName
from hearth_runtime.slots import Floats


class PricesInFile(Section):
    source: Literal["file"]
    file: SettingsPath


class MarketSettings(Section):
    timezone: ZoneName = "UTC"
    prices: Annotated[PriceSources | PricesInFile, Field(discriminator="source")] | None = None
    weather: WeatherSource = WeatherSource()
    home_assistant: HomeAssistant | None = None

    @field_validator("prices", mode="before")
    @classmethod
    def _file_is_a_source(cls, table: Any) -> Any:
        return {"source": "file"} | table if isinstance(table, dict) and "file" in table else table

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)


class Market(Feeds):
    """A `PriceFeed` and a `WeatherFeed`, with NaN where nothing is known. Any thread may read it at once."""

    def __init__(self, settings: MarketSettings, folder: Path, cache_dir: Path | None) -> None:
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
