"""The band of temperatures that a resident allows, given as such or as a limit on discomfort."""

from functools import cached_property
from typing import Any, Self

from pydantic import Field, model_validator

from edge_agent.timetable import Period
from hearth_runtime.settings import Section
from home_physics.comfort import SAFE_C, band_c, iso_pmv

_NARROWEST_K = 1.0


class ComfortPeriod(Period):
    min_c: float | None = Field(None, ge=5, le=35)
    max_c: float | None = Field(None, ge=5, le=45)


class _Discomfort(Section):
    ppd_limit: float | None = Field(None, ge=6, le=100)
    clothing_clo: float | None = Field(None, ge=0, le=2)
    humidity_percent: float = Field(50, ge=10, le=90)
    safe_min_c: float = Field(SAFE_C[0], ge=16, le=24)
    safe_max_c: float = Field(SAFE_C[1], ge=24, le=30)


class Comfort(_Discomfort):
    min_c: float = Field(ge=-30, le=50)
    max_c: float = Field(ge=-30, le=60)
    comfort: tuple[ComfortPeriod, ...] = Field((), max_length=64)

    @model_validator(mode="before")
    @classmethod
    def _band_from_ppd(cls, table: Any) -> Any:
        """An edge that is also given in degrees holds where it is the tighter."""
        if not isinstance(table, dict) or table.get("ppd_limit") is None:
            return table
        given = _Discomfort.model_validate({key: table[key] for key in _Discomfort.model_fields if key in table})
        clothing_clo = given.clothing_clo
        if clothing_clo is None:
            clothing_clo = 0.5 if table.get("mode") == "cool" else 1.0
        safe_c = given.safe_min_c, given.safe_max_c
        edges = band_c(given.ppd_limit or 0, given.humidity_percent, clothing_clo, iso_pmv, safe_c)
        low, high = (round(float(edge), 2) for edge in edges)
        if high - low < _NARROWEST_K:
            raise ValueError(
                f"ppd_limit leaves only {low:g} to {high:g} °C of the safe temperatures, with {clothing_clo:g} clo. "
                "Raise it, or check clothing_clo"
            )
        band = {"min_c": low, "max_c": high}
        for key, tighter in ("min_c", max), ("max_c", min):
            if key in table:
                band[key] = tighter(band[key], table[key]) if type(table[key]) in (int, float) else table[key]
        return table | band

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        for low, high in self._bands:
            if low > high:
                raise ValueError(f"min_c ({low}) must not be above max_c ({high})")
        if self.ppd_limit is None:
            for key in sorted(self.model_fields_set & _Discomfort.model_fields.keys()):
                if getattr(self, key) != _Discomfort.model_fields[key].default:
                    raise ValueError(f"{key} has no effect without ppd_limit")
        return self

    @cached_property
    def _bands(self) -> list[tuple[float, float]]:
        return [(p.min_c or self.min_c, p.max_c or self.max_c) for p in self.comfort] + [(self.min_c, self.max_c)]

    def band_c(self, local_second: float) -> tuple[float, float]:
        """The first period that covers this time sets it."""
        return self._bands[next((at for at, period in enumerate(self.comfort) if period.covers(local_second)), -1)]
