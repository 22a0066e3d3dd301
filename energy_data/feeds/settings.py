"""The tables of a settings file that choose a feed."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from energy_data.sources.awattar import Awattar
from energy_data.sources.energy_charts import EnergyCharts
from energy_data.sources.entsoe import Entsoe
from energy_data.sources.nordpool import NordPool
from energy_data.sources.octopus import Octopus
from energy_data.sources.price_entity import PriceEntity
from hearth_runtime.secret import Secret
from hearth_runtime.settings import HttpUrl, Section, SettingsPath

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
