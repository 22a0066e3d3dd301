"""Times of day that are written as numbers: 1430, 14.30, a share of the day, or the number of an hour or period."""

import re
from dataclasses import replace

import numpy as np

from energy_data.tables import vocabulary as words
from energy_data.tables.column import TEXT, Column
from energy_data.tables.headings import Heading

_HOUR_AND_MINUTE = re.compile(r"([01]?\d|2[0-4])\.?([0-5]\d)")
_SHARE = re.compile(r"0|0[.,]\d+")
_PERIOD = re.compile(r"period|interval|quarter|viertelstunde|kwartier|\b(sp|hh|ptu|isp)\b")
_MINUTE = re.compile("min|minutes?|minuut|minuto")


def spelled_clock(columns: list[Column]) -> tuple[Column, list[Column]] | None:
    """A column of times like 14:30, and the columns that it was made of."""
    bare = [column for column in columns if not column.heading.unit and column.sample()]
    hours = [column for column in bare if column.heading.says(words.HOUR) and _are_counts(column, 24)]
    minutes = [column for column in bare if _MINUTE.fullmatch(column.heading.words) and _are_counts(column, 59)]
    if hours and minutes:
        cells = np.strings.add(np.strings.add(hours[0].cells, ":"), np.strings.zfill(minutes[0].cells, 2))
        return replace(hours[0], cells=cells), [hours[0], minutes[0]]
    for column in bare:
        if _PERIOD.search(column.heading.words) and (clock := _periods(column)):
            return clock, [column]
        if column.heading.says(words.TIME, words.HOUR, words.END) and (clock := _without_colon(column)):
            return clock, [column]
    return None


def hours_as_clocks(column: Column) -> Column:
    """Hours that are numbered 1 to 24 end at that time. On a day of 23 or 25, they count on through the change."""
    if not all(cell.isdecimal() and len(cell) <= 2 for cell in column.cells):
        return column
    hours = column.cells.astype(int)
    if hours.min() == 0 or hours.max() < 23 or (hours.max() == 23 and hours[0] != 1):
        return replace(column, cells=np.strings.add(column.cells, ":00"))
    return _numbered(column, hours, 24)


def _are_counts(column: Column, most: int) -> bool:
    return all(cell.isdecimal() and len(cell) <= 3 and int(cell) <= most for cell in column.cells)


def _periods(column: Column) -> Column | None:
    """Only a whole day tells how long a period is."""
    if not _are_counts(column, 100):
        return None
    numbers = column.cells.astype(int)
    if numbers.min() != 1 or len(np.unique(numbers)) != numbers.max():
        return None
    a_day = next((24 * n for n in (1, 2, 4) if numbers.max() in (23 * n, 24 * n, 25 * n)), None)
    return _numbered(column, numbers, a_day) if a_day else None


def _numbered(column: Column, numbers: np.ndarray, a_day: int) -> Column:
    an_hour = a_day // 24
    # Half-hours are Britain's and Ireland's, whose clocks change at 01:00 and not at 02:00.
    change = an_hour * (1 if a_day == 48 else 2)
    for day in np.split(numbers, np.flatnonzero(np.abs(np.diff(numbers)) > a_day / 2) + 1):
        if len(day) == day.max() == a_day + an_hour:
            day -= an_hour * (day > change + an_hour)
        elif len(day) == day.max() == a_day - an_hour:
            day += an_hour * (day > change)
    starts = _as_clocks(column, ((numbers - 1) * 60 // an_hour).tolist())
    return replace(starts, heading=Heading.of(f"start {column.heading.text}"))


def _without_colon(column: Column) -> Column | None:
    sample = column.sample()
    if any(len(cell) > 5 for cell in sample) and all(map(_SHARE.fullmatch, column.cells)):
        return _as_clocks(column, [round(float(cell.replace(",", ".")) * 1440) for cell in column.cells])
    if all(len(cell) <= 2 for cell in sample):
        return None
    minutes = []
    for cell in column.cells:
        if not (match := _HOUR_AND_MINUTE.fullmatch(cell.zfill(4))):
            return None
        minutes.append(int(match[1]) * 60 + int(match[2]))
    # 14.50 may also be half past two, but then these steps are uneven.
    steps = np.diff(np.unique(minutes))
    return _as_clocks(column, minutes) if len(steps) and (steps == steps.min()).mean() > 0.75 else None


def _as_clocks(column: Column, minutes: list[int]) -> Column:
    return replace(column, cells=np.array([f"{minute // 60}:{minute % 60:02}" for minute in minutes], TEXT))
