"""Lays out quarter-hours for the `chart` macro of parts.html.

The server draws it as SVG of a few kB, which follows the page's width and colours. A plotting library's script would
weigh 4 MB on a phone, and take the gateway's install past its size.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo
from itertools import groupby

import numpy as np

from hearth_runtime.slots import SLOT_SECONDS, slot_of, start_of
from hearth_runtime.web.pages import number

Values = Sequence[float | None]
_HOURS_BETWEEN_TICKS = 0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 168, 672
_MOST_TICKS = 8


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
) -> Chart:
    first, count = slot_of(start), max(len(each.values) for each in series)
    series = [each for each in series if any(value is not None for value in each.values)]
    known = [value for each in series for value in (*each.values, *(each.floor or ())) if value is not None]
    levels, step = _levels(min([0, *known]), max([0, *known]))
    level_decimals = max(0, -math.floor(math.log10(step)))

    def x(time: datetime) -> float:
        return round(min(max(100 * (time.timestamp() / SLOT_SECONDS - first) / count, 0), 100), 2)

    def y(values: Values) -> list[float]:
        return list((100 * (levels[-1] - np.array(values, float)) / (levels[-1] - levels[0])).round(2).tolist())

    times = [start_of(first + at).astimezone(zone) for at in range(count)]
    return Chart(
        title,
        unit,
        [(each, _path(y(each.values), y(each.floor) if each.floor else None, 100 / count)) for each in series],
        [(x(time), f"{time:%H:%M}" if time.hour or time.minute else f"{time:%a} {time.day}") for time in _ticks(times)],
        [(at, number(level, level_decimals)) for at, level in zip(y(levels), levels, strict=True)],
        x(now) if now and 0 < x(now) < 100 else None,
        [(x(begin), round(x(end) - x(begin), 2)) for begin, end in shaded if x(end) > x(begin)],
        [[f"{time:%a %H:%M}", *(_cell(each, at, decimals) for each in series)] for at, time in enumerate(times)],
    )


def _levels(low: float, high: float) -> tuple[list[float], float]:
    rough = max(high - low, 0.01) / 4
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= 0.8 * rough)
    first = math.floor(low / step + 0.02)
    return [step * at for at in range(first, max(math.ceil(high / step), first + 1) + 1)], step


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


def _cell(series: Series, at: int, decimals: int | None) -> str:
    if at >= len(series.values) or series.values[at] is None:
        return ""
    floor = series.floor[at] if series.floor and any(series.floor) else None
    top = number(series.values[at], decimals)
    return top if floor is None else f"{number(floor, decimals)} to {top}"
