"""Weather: where a gateway gets its forecast, and the file that holds one."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Protocol
from zoneinfo import ZoneInfo

import numpy as np

from protocol.slots import Floats, window
from protocol.tables import read_table, slot_means
from protocol.text_files import WatchedFile


@dataclass(frozen=True)
class Weather:
    """One value for each slot, with NaN where there is none."""

    outdoor_c: Floats
    solar_w_m2: Floats


class WeatherFeed(Protocol):
    def weather(self, first_slot: int, count: int, now: datetime) -> Weather:
        """As it is known at `now`, for past slots too."""


def read_weather(path: Path, zone: ZoneInfo) -> tuple[int, Weather]:
    table = read_table(path, ("time",), ("outdoor_c",))
    first_slot, outdoor_c = slot_means(table["time"], table["outdoor_c"].numbers(-70, 70), zone)
    solar = np.full(len(outdoor_c), np.nan)
    if "solar_w_m2" in table:
        solar = slot_means(table["time"], table["solar_w_m2"].numbers(-50, 2000).clip(0), zone)[1]
    return first_slot, Weather(outdoor_c, solar)


class WeatherFile:
    def __init__(self, path: Path, zone: ZoneInfo) -> None:
        self._file = WatchedFile(path, lambda: read_weather(path, zone))

    def weather(self, first_slot: int, count: int, now: datetime) -> Weather:
        its_slot, known = self._file.latest()
        return Weather(*(window(values, its_slot, first_slot, count) for values in (known.outdoor_c, known.solar_w_m2)))
