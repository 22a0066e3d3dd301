"""A file of prices or weather as a feed. Whatever writes it keeps it fresh."""

from abc import abstractmethod
from datetime import datetime
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

from energy_data.feeds.feed import Feed
from energy_data.prices import PriceFile
from energy_data.weather import Weather, WeatherFile
from hearth_runtime.errors import InputError
from hearth_runtime.slots import Clock, Floats


class _FileFeed(Feed):
    """The file is first read by `start` or `check`, so that a check can report on it among the rest."""

    def __init__(self, subject: str, path: Path, zone: ZoneInfo) -> None:
        super().__init__(subject, str(path), zone)
        self._path = path

    @property
    @abstractmethod
    def _unit(self) -> str: ...

    def start(self, clock: Clock) -> None:
        self.known_until(clock())

    def check(self, now: datetime) -> tuple[bool, str]:
        try:
            if self.known_until(now) is None:
                return False, f"{self._path} has no {self.noun} for {self._local(now)}. Add rows for the coming day"
        except InputError as error:
            return False, str(error)
        return True, self._summary(now, self._unit)


class FilePrices(_FileFeed):
    noun, _unit = "price", "per kWh"

    @cached_property
    def _file(self) -> PriceFile:
        return PriceFile(self._path, self.zone)

    def prices(self, first_slot: int, count: int, now: datetime) -> Floats:
        return self._file.prices(first_slot, count, now)

    _leading = prices


class FileWeather(_FileFeed):
    noun, _unit = "forecast", "°C"

    @cached_property
    def _file(self) -> WeatherFile:
        return WeatherFile(self._path, self.zone)

    def weather(self, first_slot: int, count: int, now: datetime) -> Weather:
        return self._file.weather(first_slot, count, now)

    def _leading(self, first_slot: int, count: int, now: datetime) -> Floats:
        return self.weather(first_slot, count, now).outdoor_c
