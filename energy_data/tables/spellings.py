"""Dates and times of day as they are spelled."""

import re
from datetime import date
from functools import lru_cache

from energy_data.file_hints import DateOrder
from energy_data.tables.units import words_of
from energy_data.tables.vocabulary import MONTHS

DAY_SECONDS = 86400
_EPOCH_DAY = date(1970, 1, 1).toordinal()
_OFFSET_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("cet", "mez", "bst", "west"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    **{"eest": 3, "edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
}
_HALF = r"[ap]\.? ?m\b\.?"
_ZONE = rf"\(?(?:(?:utc|gmt)? ?[+-]\d\d?(?::?\d\d)?(?![\d./-])|(?:{'|'.join(_OFFSET_HOURS)})\b)\)?"
# 14:30 and 14h30 stand anywhere, but 14.30 and 2 pm only after a date.
_CLOCK = re.compile(
    rf"(?<![\d.])(?:\d\d?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?|(?<= )\d\d?\.\d\d(?:\.\d\d)?$|\d\d?(?=\s?(?:{_HALF}|uhr)))"
    rf"\s?(?:{_HALF}|uhr|h\b)?\s?(?:{_ZONE})?",
    re.IGNORECASE,
)
_CLOCK_PARTS = re.compile(
    rf"(\d\d?)(?:[:h.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?)?\s?({_HALF})?(?:uhr|h\b)?\s?({_ZONE})?", re.IGNORECASE
)
_COMPACT = re.compile(r"((?:19|20)\d\d)-?(\d\d)-?(\d\d)(?:[T _]?(\d\d)(\d\d)?(\d\d)?(Z|[+-]\d\d:?\d\d)?)?")
_NUMERIC_DATE = re.compile(r"(?:[^\W\d]{2,10}\.?,? )?(\d{1,4})([./-]) ?(\d\d?)\2 ?(\d{1,4})\.?(?:,? ?[^\W\d]{1,3})?")


def split_stamp(cell: str) -> tuple[str, str]:
    """The date and the time of day, either of which may be empty."""
    if len(cell) > 80:
        return cell, ""
    if ":" not in cell[:17] and (compact := _COMPACT.fullmatch(cell)):
        year, month, day, hour, minute, second, zone = compact.groups("")
        return f"{year}-{month}-{day}", hour and f"{hour}:{minute or '00'}:{second or '00'}{zone}"
    # The usual case, a date of ten letters first, needs no search.
    if clock := (cell[10:11] in " T" and _CLOCK.fullmatch(cell, 11)) or _CLOCK.search(cell):
        return (cell[: clock.start()].rstrip("Tt ,_-") + cell[clock.end() :]).strip(), clock[0].strip()
    return cell, ""


@lru_cache(maxsize=4096)
def clock_of(text: str) -> tuple[float, float | None] | None:
    """Seconds since midnight, up to 24:00, and the offset from UTC if there is one."""
    if not text:
        return 0, None
    if not (match := _CLOCK_PARTS.fullmatch(text)):
        return None
    hour, minute, second = int(match[1]), int(match[2] or 0), float((match[3] or "0").replace(",", "."))
    if match[4]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match[4][0] in "pP")
    seconds = hour * 3600 + minute * 60 + second
    if minute > 59 or second >= 60 or seconds > DAY_SECONDS:
        return None
    if not match[5]:
        return seconds, None
    if not (shift := re.search(r"([+-])(\d\d?)(?::?(\d\d))?\)?$", match[5])):
        return seconds, _OFFSET_HOURS[match[5].strip("()").lower()] * 3600
    offset = int(shift[2]) * 3600 + int(shift[3] or 0) * 60
    return (seconds, int(f"{shift[1]}1") * offset) if offset <= 14 * 3600 else None


def day_of(text: str, order: DateOrder) -> int | None:
    """Days since 1970. `order` counts only where the spelling leaves it open."""
    if len(text) > 60:
        return None
    if numeric := _NUMERIC_DATE.fullmatch(text):
        first, _, second, third = numeric.groups()
        if len(first) == 4 or (order == "ymd" and len(third) <= 2):
            return _day(first, second, third)
        return _day(third, first, second) if order == "mdy" else _day(third, second, first)
    words = words_of(text)
    numbers = re.findall(r"\d+", words)
    # The last name counts, since a weekday comes first: "mar" is also Tuesday.
    months = [
        (found.start(), -len(found[0]), at) for at, names in enumerate(MONTHS, 1) for found in names.finditer(words)
    ]
    if len(numbers) != 2 or not months:
        return None
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    last = max(start for start, _, _ in months)
    return _day(year, str(min(month for month in months if month[0] == last)[2]), day)


def _day(year: str, month: str, day: str) -> int | None:
    number = int(year) + 2000 * (len(year) == 2)
    try:
        return date(number, int(month), int(day)).toordinal() - _EPOCH_DAY if 1900 < number < 2200 else None
    except (ValueError, OverflowError):
        return None


def is_date(text: str) -> bool:
    return any(day_of(text, order) is not None for order in (DateOrder.DMY, DateOrder.MDY))


def counted_time(cell: str) -> tuple[float, bool] | None:
    """Seconds since 1970 from a spreadsheet's day number or from epoch time, and whether they are UTC."""
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return None
    if 30_000 <= number < 70_000:
        seconds = (number - 25569) * DAY_SECONDS
        # A day number with four decimals is up to four seconds off.
        near_minute = abs(seconds - round(seconds / 60) * 60) < 5 and len(cell) < 12
        return round(seconds / 60) * 60 if near_minute else round(seconds), False
    return next(((number / per, True) for per in (1, 1e3, 1e6, 1e9) if 6e8 <= number / per < 4e9), None)
