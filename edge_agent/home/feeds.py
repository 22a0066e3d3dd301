"""The prices and the weather that a home's settings name."""

from datetime import datetime
from pathlib import Path

import numpy as np

from edge_agent.home.settings import HomeSettings
from edge_agent.home.tariff import HomePrices, TariffPrices
from energy_data.feeds.feed import Feeds
from energy_data.feeds.files import FilePrices
from energy_data.feeds.live_prices import LivePrices
from energy_data.feeds.live_weather import open_weather
from energy_data.prices import PriceSeries
from energy_data.weather import WeatherFeed

NO_SOURCE = "the tariff names no prices. Add [tariff.feed], prices_file or a fixed import_price"


class HomeFeeds(Feeds):
    """Files are looked for in `folder`. With no `cache_dir`, nothing is kept on disk."""

    def __init__(self, home: HomeSettings, folder: Path, cache_dir: Path | None) -> None:
        tariff, zone = home.tariff, home.zone
        self._spot: LivePrices | FilePrices | None = None
        if tariff.feed:
            self._spot = LivePrices("prices", tariff.feed, zone, cache_dir, home.home_assistant)
        elif tariff.prices_file:
            self._spot = FilePrices("prices", folder / tariff.prices_file.expanduser(), zone)
        self._export: LivePrices | None = None
        if tariff.export_feed:
            self._export = LivePrices("export prices", tariff.export_feed, zone, cache_dir, home.home_assistant)
        weather = open_weather(home.weather, folder, zone, cache_dir)
        super().__init__([self._spot, self._export, weather])
        self.weather: WeatherFeed | None = weather
        self.prices: HomePrices | None = None
        if self._spot or not tariff.follows_spot:
            self.prices = TariffPrices(tariff, self._spot or PriceSeries(0, np.empty(0)), zone, self._export)

    @property
    def currency(self) -> str | None:
        """As a feed has named it, so None until its first reply, and for a file."""
        return next(iter(self._currencies()), None)

    def warnings(self, now: datetime) -> tuple[str, ...]:
        mixed = self._mixed_currencies()
        return (*super().warnings(now), *([f"tariff: {mixed}"] if mixed else []))

    def check(self, now: datetime) -> list[tuple[str, bool, str]]:
        lines = super().check(now)
        if self.prices is None:
            return [("prices", False, NO_SOURCE), *lines]
        if mixed := self._mixed_currencies():
            return [*lines, ("tariff", False, mixed)]
        if all(ok for subject, ok, _ in lines if subject != "weather") and (coming := self.prices.coming(now)):
            # Held against a bill, this shows a fee or a tax that is missing or counted twice.
            (buy, *_), (sell, *_) = coming
            lines.append(("tariff", True, f"with fees and tax, a kWh now costs {buy:.4f} and earns {sell:.4f}"))
        return lines

    def _currencies(self) -> list[str]:
        return [feed.currency for feed in (self._spot, self._export) if feed and feed.currency]

    def _mixed_currencies(self) -> str | None:
        if len(set(currencies := self._currencies())) < 2:
            return None
        return f"import is priced in {currencies[0]}, but export in {currencies[1]}. Choose feeds in one currency"
