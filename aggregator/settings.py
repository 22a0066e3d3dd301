"""The aggregator's settings file. docs/aggregator.md describes each key."""

from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from aggregator.programs.load_control.live.bidding import BidSettings
from protocol.feeds.settings import PriceSources, WeatherSource
from protocol.home_assistant import HomeAssistant
from protocol.settings import Section, ZoneName

SETTINGS_FILE = "aggregator.toml"


class PricesInFile(Section):
    source: Literal["file"]
    file: Path


class AggregatorSettings(Section):
    timezone: ZoneName = "UTC"
    prices: Annotated[PriceSources | PricesInFile, Field(discriminator="source")] | None = None
    weather: WeatherSource = WeatherSource()
    home_assistant: HomeAssistant | None = None
    bids: BidSettings | None = None

    @field_validator("prices", mode="before")
    @classmethod
    def _file_is_a_source(cls, table: Any) -> Any:
        return {"source": "file"} | table if isinstance(table, dict) and "file" in table else table

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)
