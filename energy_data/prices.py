"""Spot prices: where a gateway gets them, and the file that holds them."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Protocol
from zoneinfo import ZoneInfo

from energy_data.file_hints import Hints
from hearth_runtime.slots import Floats, window


class PriceFeed(Protocol):
    def prices(self, first_slot: int, count: int, now: datetime) -> Floats:
        """Prices per kWh as they are known at `now`, with NaN for slots that have none."""


@dataclass(frozen=True)
class PriceSeries:
    first_slot: int
    per_kwh: Floats

    def prices(self, first_slot: int, count: int, now: datetime) -> Floats:
        return window(self.per_kwh, self.first_slot, first_slot, count)


def read_prices(path: Path, zone: ZoneInfo) -> PriceSeries:
    from energy_data.series_files import read_series_file

    return PriceSeries(*read_series_file(path, zone, Hints(in_settings=True), ("price",))["price"].slots())
