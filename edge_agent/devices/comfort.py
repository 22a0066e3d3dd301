"""The band of temperatures that a resident allows, given as such or as a limit on discomfort."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, Self

from pydantic import Field, model_validator

from edge_agent.devices.capabilities import ComfortSetting, Unsafe
from hearth_runtime.phrases import WEEKDAY_NAMES, joined, phrase
from hearth_runtime.settings import Section
from hearth_runtime.timetable import WEEKDAYS, Period
from home_physics.comfort import SAFE_C, band_c, iso_pmv

_NARROWEST_K = 1
_ROOM_EDGES = {"min_c": (phrase("Coolest"), 16, 26), "max_c": (phrase("Warmest"), 18, 30)}


class ComfortPeriod(Period):
    min_c: float | None = Field(None, ge=5, le=35)
    max_c: float | None = Field(None, ge=5, le=45)

    @property
    def label(self) -> str:
        named = {WEEKDAYS: [], WEEKDAYS[:5]: [phrase("weekdays")], WEEKDAYS[5:]: [phrase("weekends")]}
        parts = named.get(self.days, [WEEKDAY_NAMES[WEEKDAYS.index(day)] for day in self.days])
        if self.start != self.end:
            parts.append(phrase("{start} to {end}", start=f"{self.start:%H:%M}", end=f"{self.end:%H:%M}"))
        if self.months:
            parts.append(phrase("in months {numbers}", numbers=", ".join(map(str, self.months))))
        return joined(parts) if parts else phrase("all day")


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

    def band_settings(self) -> Iterator[ComfortSetting]:
        # One that is kept colder than any room is a cold store, and one kept warmer a pool.
        if self.max_c < _ROOM_EDGES["max_c"][1] or self.min_c > _ROOM_EDGES["min_c"][2]:
            return
        for key, (word, low, high) in _ROOM_EDGES.items():
            periods = {at: period for at, period in enumerate(self.comfort) if getattr(period, key) is not None}
            for at, period in periods.items():
                label = joined([word, period.label], ", ")
                yield ComfortSetting(f"{at}.{key}", label, "°C", getattr(period, key), low, high)
            label = joined([word, phrase("at other times")], ", ") if periods else word
            yield ComfortSetting(key, label, "°C", getattr(self, key), low, high)

    def with_band(self, values: Mapping[str, float], setpoint_c: float | None) -> Self:
        """Degrees that the resident chose take the place of a limit on discomfort."""
        if faults := self._band_faults(values, setpoint_c):
            raise Unsafe(faults)
        table = {key: getattr(self, key) for key in self.model_fields_set - _Discomfort.model_fields.keys()}
        table |= {key: value for key, value in values.items() if "." not in key}
        table["comfort"] = [
            period.model_copy(update={key: values[f"{at}.{key}"] for key in _ROOM_EDGES if f"{at}.{key}" in values})
            for at, period in enumerate(self.comfort)
        ]
        return self.model_validate(table)

    def _band_faults(self, values: Mapping[str, float], setpoint_c: float | None) -> dict[str, str]:
        edges_c, faults = {each.key: each.value for each in self.band_settings()} | dict(values), {}
        for prefix in "", *(f"{at}." for at in range(len(self.comfort))):
            cool, warm = (prefix + key if prefix + key in edges_c else key for key in _ROOM_EDGES)
            if edges_c[warm] - edges_c[cool] < _NARROWEST_K - 1e-9:
                if cool in values:
                    faults[cool] = phrase(
                        "must be at least 1 °C below the warmest, {degrees:g} °C", degrees=edges_c[warm]
                    )
                elif warm in values:
                    faults[warm] = phrase(
                        "must be at least 1 °C above the coolest, {degrees:g} °C", degrees=edges_c[cool]
                    )
            elif setpoint_c is not None and not edges_c[cool] <= setpoint_c <= edges_c[warm]:
                key = cool if edges_c[cool] > setpoint_c else warm
                faults[key] = phrase("must leave room for the thermostat's own {degrees:g} °C", degrees=setpoint_c)
        return faults
