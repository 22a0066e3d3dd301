"""Weather: where a gateway gets its forecast, and the file that holds one."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Protocol
from zoneinfo import ZoneInfo

from energy_data.file_hints import Hints
from energy_data.intervals import Intervals
from hearth_runtime.slots import Floats


@dataclass(frozen=True)
class Weather:
    """One value for each slot, with NaN where there is none."""

    outdoor_c: Floats
    solar_w_m2: Floats


class WeatherFeed(Protocol):
    def weather(self, first_slot: int, count: int, now: datetime) -> Weather:
        """As it is known at `now`, for past slots too."""


def read_weather(path: Path, zone: ZoneInfo) -> tuple[int, Weather]:
    from energy_data.series_files import read_series_file

    series = read_series_file(path, zone, Hints(in_settings=True), ("outdoor_c", "solar_w_m2"))
    first_slot, outdoor_c = series["outdoor_c"].slots()
    sun = series.get("solar_w_m2", Intervals.of_rows([]))
    return first_slot, Weather(outdoor_c, sun.slot_means(first_slot, len(outdoor_c)))
