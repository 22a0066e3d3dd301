"""Says text, numbers and times in the language that a browser asks for."""

import gettext
import re
from datetime import date, datetime
from functools import cache
from pathlib import Path
from string import Formatter
from typing import Any

from hearth_runtime.phrases import WEEKDAY_NAMES, Phrase, phrase
from hearth_runtime.web.pages import number

LOCALES, DOMAIN = Path(__file__).with_name("locales"), "messages"
_DECIMAL_MARKS = {"en": ".", "de": ",", "nl": ","}
CODES = tuple(_DECIMAL_MARKS)
_MONTH_NAMES = (
    phrase("Jan"), phrase("Feb"), phrase("Mar"), phrase("Apr"), phrase("May"), phrase("Jun"),
    phrase("Jul"), phrase("Aug"), phrase("Sep"), phrase("Oct"), phrase("Nov"), phrase("Dec"),
)  # fmt: skip
_ACCEPTED = re.compile(r"(?:^|,)\s*([a-z]{2})(?:-[\w-]*)?\s*(?:;\s*q=([01](?:\.\d*)?))?\s*(?=,|$)")


class Language(Formatter):
    """Its times are given in the home's zone."""

    def __init__(self, code: str) -> None:
        self.code, self._catalogue = code, gettext.translation(DOMAIN, LOCALES, [code], fallback=code == "en")

    def say(self, template: str, /, **values: Any) -> str:
        return self.vformat(template and self._catalogue.gettext(template), (), values)

    def translated(self, text: Any) -> Any:
        """Anything but a phrase stays as it is."""
        return self.say(text.template, **text.values) if isinstance(text, Phrase) else text

    def format_field(self, value: Any, format_spec: str) -> str:
        text = format(self.translated(value), format_spec)
        return text.replace(".", _DECIMAL_MARKS[self.code]) if isinstance(value, float) else text

    def capitalised(self, text: str) -> str:
        said: str = self.translated(text)
        return (said[:1].upper() + said[1:]).replace(" °C", "\N{NO-BREAK SPACE}°C")

    def number(self, value: Any, decimals: int | None = None) -> str:
        return number(value, decimals).replace(".", _DECIMAL_MARKS[self.code])

    def money(self, amount: float | None, currency: str | None) -> str:
        return "\N{NO-BREAK SPACE}".join(filter(None, (self.number(amount, 2), currency)))

    def weekday(self, day: date) -> str:
        return str(self.translated(WEEKDAY_NAMES[day.weekday()]))

    def month(self, day: date) -> str:
        return str(self.translated(_MONTH_NAMES[day.month - 1]))

    def day(self, day: date) -> str:
        return self.say("{weekday} {day} {month}", weekday=self.weekday(day), day=day.day, month=self.month(day))

    def clock(self, time: datetime) -> str:
        return f"{time:%H:%M}"


@cache
def language(code: str) -> Language:
    return Language(code)


def language_for(accept_language: str) -> Language:
    accepted = [(code, float(weight or 1)) for code, weight in _ACCEPTED.findall(accept_language[:500].lower())]
    known = [(code, weight) for code, weight in accepted if code in CODES and weight > 0]
    return language(max(known, key=lambda pair: pair[1], default=("en", 1))[0])
