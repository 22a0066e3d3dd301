"""Local days, numbered from 1970 as the store has them."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from hearth_runtime.slots import slot_of, start_of

_FIRST = date(1970, 1, 1)


def date_of(day: int) -> date:
    return _FIRST + timedelta(day)


def day_number(day: date) -> int:
    return (day - _FIRST).days


def day_of(slot: int, zone: ZoneInfo) -> int:
    return day_number(start_of(slot).astimezone(zone).date())


def first_slot_of(day: int, zone: ZoneInfo) -> int:
    return slot_of(datetime.combine(date_of(day), time(), zone))


def month_of(day: int) -> range:
    first = date_of(day).replace(day=1)
    return range(day_number(first), day_number((first + timedelta(31)).replace(day=1)))
