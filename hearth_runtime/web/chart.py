"""Lays out quarter-hours, or bars, for the `chart` macro of parts.html.

The server draws it as SVG of a few kB, which follows the page's width and colours. A plotting library's script would
weigh 4 MB on a phone, and take the gateway's install past its size.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from itertools import groupby
from typing import Any, Protocol

import numpy as np

from hearth_runtime.phrases import WEEKDAY_NAMES
from hearth_runtime.slots import SLOT_SECONDS, slot_of, start_of
from hearth_runtime.web.pages import number

Values = Sequence[float | None]
_HOURS_BETWEEN_TICKS = 0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 168, 672
_MOST_TICKS = 8
_BAR_SHARE = 0.7


class Wording(Protocol):
    """A visitor's language."""

    def say(self, template: str, /, **values: Any) -> str: ...

    def number(self, value: Any, decimals: int | None = None) -> str: ...

    def weekday(self, day: date) -> str: ...


class _English:
    def say(self, template: str, /, **values: Any) -> str:
        return template.format(**values)

    def number(self, value: Any, decimals: int | None = None) -> str:
        return number(value, decimals)

    def weekday(self, day: date) -> str:
        return WEEKDAY_NAMES[day.weekday()]


_ENGLISH = _English()


@dataclass(frozen=True)
class Series:
    name: str
    values: Values
    style: str
    """Classes of style.css: a colour from c1 to c8, `muted` or `alert`, and perhaps `dashed`."""
    floor: Values | None = None
    """With it, the area between the two is filled."""


@dataclass(frozen=True)
class Chart:
    """Places are in percent of the plot, from the top left."""

    title: str
    unit: str
    shapes: list[tuple[Series, str]]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    now: float | None
    shaded: list[tuple[float, float]]
    rows: list[list[str]]
    """Each slot's time and values, for the pointer and for those who do not see the picture."""


def chart(
    title: str,
    unit: str,
    start: datetime,
    series: Sequence[Series],
    zone: tzinfo,
    now: datetime | None = None,
    shaded: Sequence[tuple[datetime, datetime]] = (),
    decimals: int | None = None,
    wording: Wording = _ENGLISH,
    from_zero: bool = True,
) -> Chart:
    first, count = slot_of(start), max(len(each.values) for each in series)
    series = [each for each in series if any(value is not None for value in each.values)]
    axis = _Axis(series, from_zero)

    def x(time: datetime) -> float:
        return round(min(max(100 * (time.timestamp() / SLOT_SECONDS - first) / count, 0), 100), 2)

    def tick(time: datetime) -> str:
        return f"{time:%H:%M}" if time.hour or time.minute else f"{wording.weekday(time)} {time.day}"

    times = [start_of(first + at).astimezone(zone) for at in range(count)]
    return Chart(
        title,
        unit,
        [
            (each, _path(axis.y(each.values), axis.y(each.floor) if each.floor else None, 100 / count))
            for each in series
        ],
        [(x(time), tick(time)) for time in _ticks(times)],
        axis.ticks(wording),
        x(now) if now and 0 < x(now) < 100 else None,
        [(x(begin), round(x(end) - x(begin), 2)) for begin, end in shaded if x(end) > x(begin)],
        _rows([f"{wording.weekday(time)} {time:%H:%M}" for time in times], series, decimals, wording),
    )


def bar_chart(
    title: str,
    unit: str,
    names: Sequence[str],
    ticks: Sequence[str],
    series: Sequence[Series],
    decimals: int,
    wording: Wording = _ENGLISH,
) -> Chart:
    """Each bar has a name, and a tick that may be empty. A series with no floor is a stroke across each bar."""
    axis, width = _Axis(series, from_zero=True), 100 / len(names)

    def bars(each: Series) -> str:
        parts, floors = [], axis.y(each.floor or ())
        for at, top in enumerate(axis.y(each.values)):
            if math.isfinite(top):
                left, right = ((at + 0.5 + side * _BAR_SHARE / 2) * width for side in (-1, 1))
                parts.append(f"M{left:.2f} {top}H{right:.2f}" + (f"V{floors[at]}H{left:.2f}Z" if floors else ""))
        return "".join(parts)

    x_ticks = [(round((at + 0.5) * width, 2), text) for at, text in enumerate(ticks) if text]
    shapes = [(each, bars(each)) for each in series]
    return Chart(title, unit, shapes, x_ticks, axis.ticks(wording), None, [], _rows(names, series, decimals, wording))


class _Axis:
    def __init__(self, series: Sequence[Series], from_zero: bool) -> None:
        known = [value for each in series for value in (*each.values, *(each.floor or ())) if value is not None]
        known += [0] if from_zero or not known else [min(known) + 1]
        low, high = min(known), max(known)
        rough = max(high - low or 1, 0.01) / 4
        power = 10.0 ** math.floor(math.log10(rough))
        self._step = step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= 0.8 * rough)
        first = math.floor(low / step + 0.02)
        self._levels = [step * at for at in range(first, max(math.ceil(high / step), first + 1) + 1)]

    def y(self, values: Values) -> list[float]:
        low, high = self._levels[0], self._levels[-1]
        return list((100 * (high - np.array(values, float)) / (high - low)).round(2).tolist())

    def ticks(self, wording: Wording) -> list[tuple[float, str]]:
        decimals = max(0, -math.floor(math.log10(self._step)))
        texts = (wording.number(level, decimals) for level in self._levels)
        return list(zip(self.y(self._levels), texts, strict=True))


def _ticks(times: Sequence[datetime]) -> list[datetime]:
    hours = next((each for each in _HOURS_BETWEEN_TICKS if len(times) / 4 / each <= _MOST_TICKS), len(times))
    ticks = [time for time in times if (24 * time.toordinal() + time.hour + time.minute / 60) % hours == 0]
    return [time for time in ticks if 0.03 < times.index(time) / len(times) < 0.97]


def _path(tops: Sequence[float], floors: Sequence[float] | None, width: float) -> str:
    """Steps, since each value is a slot's mean. An unknown one leaves a gap."""
    parts = []
    for is_known, run in groupby(range(len(tops)), lambda at: math.isfinite(tops[at] + (floors[at] if floors else 0))):
        if is_known and (slots := list(run)):
            parts.append(f"M{slots[0] * width:.2f} {tops[slots[0]]}")
            parts += [f"V{tops[at]}H{(at + 1) * width:.2f}" for at in slots]
            if floors:
                parts += [*(f"V{floors[at]}H{at * width:.2f}" for at in reversed(slots)), "Z"]
    return "".join(parts)


def _rows(names: Sequence[str], series: Sequence[Series], decimals: int | None, wording: Wording) -> list[list[str]]:
    return [[name, *(_cell(each, at, decimals, wording) for each in series)] for at, name in enumerate(names)]


def _cell(series: Series, at: int, decimals: int | None, wording: Wording) -> str:
    if at >= len(series.values) or series.values[at] is None:
        return ""
    floor = series.floor[at] if series.floor and any(series.floor) else None
    top = wording.number(series.values[at], decimals)
    return top if floor is None else wording.say("{low} to {high}", low=wording.number(floor, decimals), high=top)
