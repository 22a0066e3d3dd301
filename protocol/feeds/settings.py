"""The tables of a settings file that choose a feed."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from protocol.feeds.awattar import Awattar
from protocol.feeds.energy_charts import EnergyCharts
from protocol.feeds.entsoe import Entsoe
from protocol.feeds.nordpool import NordPool
from protocol.feeds.octopus import Octopus
from protocol.feeds.price_entity import PriceEntity
from protocol.secret import Secret
from protocol.settings import HttpUrl, Section, SettingsPath

PriceSources = Entsoe | NordPool | EnergyCharts | Awattar | Octopus | PriceEntity
AnyPriceSource = Annotated[PriceSources, Field(discriminator="source")]


class WeatherSource(Section):
    """A file, or Open-Meteo's forecast for a place."""

    file: SettingsPath | None = None
    latitude: float | None = Field(None, ge=-90, le=90)
    longitude: float | None = Field(None, ge=-180, le=180)
    url: HttpUrl | None = None
    api_key: Secret | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if any(value is not None for value in (self.latitude, self.longitude, self.url, self.api_key)):
            if self.file is not None:
                raise ValueError("give file, or latitude and longitude for Open-Meteo, not both")
            if self.latitude is None or self.longitude is None:
                raise ValueError("Open-Meteo needs both latitude and longitude")
        return self
