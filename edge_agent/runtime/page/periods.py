"""The day, week, month or year that a page shows."""

from dataclasses import dataclass
from datetime import date, timedelta

from starlette.exceptions import HTTPException

from edge_agent.runtime.page.language import Language
from edge_agent.savings.days import date_of, day_number, month_of
from hearth_runtime.phrases import phrase

LENGTHS = {"day": phrase("Day"), "week": phrase("Week"), "month": phrase("Month"), "year": phrase("Year")}
_EARLIEST = date(2000, 1, 1)


@dataclass(frozen=True)
class Period:
    length: str
    day: date
    """Any day in it."""

    @property
    def days(self) -> range:
        day = day_number(self.day)
        match self.length:
            case "week":
                return range(monday := day - self.day.weekday(), monday + 7)
            case "month":
                return month_of(day)
            case "year":
                return range(day_number(date(self.day.year, 1, 1)), day_number(date(self.day.year + 1, 1, 1)))
        return range(day, day + 1)

    @property
    def first(self) -> date:
        return date_of(self.days.start)

    @property
    def last(self) -> date:
        return date_of(self.days[-1])

    @property
    def parts(self) -> list["Period"]:
        if self.length == "year":
            return [Period("month", date(self.day.year, month, 1)) for month in range(1, 13)]
        return [Period("day", date_of(day)) for day in self.days]

    def earlier(self, first_day: int | None) -> "Period | None":
        """None if nothing was recorded before it."""
        has_earlier = first_day is not None and first_day < self.days.start and self.first > _EARLIEST
        return Period(self.length, self.first - timedelta(1)) if has_earlier else None

    def later(self, today: date) -> "Period | None":
        return Period(self.length, self.last + timedelta(1)) if self.last < today else None

    def tick(self, part: "Period", language: Language) -> str:
        """The shortest name that tells one of its parts from the others."""
        if self.length == "month":
            return str(part.day.day)
        return language.month(part.day) if self.length == "year" else language.weekday(part.day)

    def title(self, language: Language, today: date) -> str:
        first, last, year = language.day(self.first), language.day(self.last), self.last.year
        if self.length == "year":
            return str(year)
        if self.length == "month":
            return language.say("{month} {year}", month=language.month(self.first), year=year)
        days = first if self.length == "day" else language.say("{first} to {last}", first=first, last=last)
        return days if year == today.year else language.say("{days}, {year}", days=days, year=year)


def asked_period(length: str, day: str | None, today: date) -> Period:
    if length not in LENGTHS:
        raise HTTPException(400, phrase("A period is a day, a week, a month or a year."))
    try:
        asked = date.fromisoformat(day) if day else today
    except ValueError:
        raise HTTPException(400, phrase("That is not a date. Write it like {example}.", example=str(today))) from None
    if asked < _EARLIEST:
        raise HTTPException(400, phrase("Nothing is kept from that long ago."))
    if asked > today:
        raise HTTPException(400, phrase("That day has not begun yet."))
    return Period(length, asked)
