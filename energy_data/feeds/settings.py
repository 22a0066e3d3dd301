"""The tables of a settings file that choose a feed."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from energy_data.home_assistant import EntityId
from energy_data.sources.awattar import Awattar
from energy_data.sources.energy_charts import EnergyCharts
from energy_data.sources.entsoe import Entsoe
from energy_data.sources.home_assistant.price_entity import PriceEntity
from energy_data.sources.nordpool import NordPool
from energy_data.sources.octopus import Octopus
from hearth_runtime.secret import Secret
from hearth_runtime.settings import HttpUrl, Section, SettingsPath

PriceSources = Entsoe | NordPool | EnergyCharts | Awattar | Octopus | PriceEntity
AnyPriceSource = Annotated[PriceSources, Field(discriminator="source")]


class ArrayForecast(Section):
    """The keys of a PV array that give it a forecast besides the gateway's own."""

    forecast: tuple[EntityId, ...] = Field((), max_length=8)
    """Entities of Home Assistant, whose forecasts are added up."""
    tilt: float | None = Field(None, ge=0, le=90)
    """Degrees from level."""
    azimuth: float | None = None
    """The compass bearing that the panels face."""
    latitude: float | None = Field(None, ge=-90, le=90)
    longitude: float | None = Field(None, ge=-180, le=180)

    @field_validator("forecast", mode="before")
    @classmethod
    def _one_or_several(cls, entities: Any) -> Any:
        return (entities,) if isinstance(entities, str) else entities

    @field_validator("azimuth")
    @classmethod
    def _a_bearing(cls, azimuth: float | None) -> float | None:
        if azimuth is not None and not 0 <= azimuth <= 360:
            raise ValueError("give a compass bearing: 0 is north, 90 east, 180 south and 270 west")
        return azimuth

    @model_validator(mode="after")
    def _in_pairs(self) -> Self:
        if (self.tilt is None) != (self.azimuth is None):
            raise ValueError("give both tilt and azimuth, or neither")
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither")
        if self.latitude is not None and self.tilt is None:
            raise ValueError("latitude and longitude have no effect without tilt and azimuth")
        if len(set(self.forecast)) < len(self.forecast):
            raise ValueError("forecast names an entity twice")
        return self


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
