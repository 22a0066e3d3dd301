"""The kinds of question, and how the answer to each is read."""

import math
import re
from collections.abc import Callable, Mapping
from datetime import time
from functools import partial
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from edge_agent.setup.dialogue import NO, YES, Dialogue, Kind, Question
from energy_data.tables.numbers import split_number, value_of
from hearth_runtime.phrases import phrase
from hearth_runtime.timetable import DAY_SECONDS, ClockTime, seconds_of_day

ALL_MONTHS = "all"
_LEAST_CENTS, _MOST_BUTTONS = 2, 3
# A fuse is often written with its phases, as 3x25A.
_UNITS = {
    "A": r"^[123] ?[x*] ?|a(mp(ere)?s?)?$",
    "kWh": "kwh$",
    "kWp": "kwp?$",
    "kW": "kw$",
    "°C": "°? ?c$",
    "h": "h(ours?)?$",
    "°": "°? ?[ck]?$",
    "l": "l(itres|iters)?$",
}


class LeftOut(Exception):
    """The answers give no way to reach the device."""


class Hours(NamedTuple):
    start: str
    end: str
    length: float


class Questions:
    """Each method asks until the answer can be used. `more` is further fields of the `Question`."""

    def __init__(self, dialogue: Dialogue) -> None:
        self.dialogue = dialogue

    def text(
        self, text: str, default: str | None, check: Callable[[str], Any] = str, kind: Kind = "text", **more: Any
    ) -> Any:
        return self.dialogue.ask(Question(text, kind, check, default, **more))

    def typed(self, text: str, default: str | None, annotation: Any, **more: Any) -> Any:
        return self.text(text, default, TypeAdapter(annotation).validate_python, **more)

    def secret(self, text: str, **more: Any) -> str:
        return str(self.text(text, None, str, "secret", **more))

    def confirm(self, text: str, default: bool | None, **more: Any) -> bool:
        usual = None if default is None else YES if default else NO
        return self._pick(text, {YES: phrase("Yes"), NO: phrase("No")}, usual, "yes_no", **more) == YES

    def choose(self, text: str, options: Mapping[str, str], default: str | None) -> str:
        return self._pick(text, options, default, "choice")

    def _pick(self, text: str, options: Mapping[str, str], default: str | None, kind: Kind, **more: Any) -> str:
        def check(answer: str) -> str:
            if answer not in options:
                raise ValueError(phrase("Choose one of these"))
            return answer

        return str(self.text(text, default, check, kind, options=options, example=[*options][-1], **more))

    def number(self, text: str, default: float | None, low: float, high: float, unit: str = "", **more: Any) -> Any:
        """The answer may repeat the unit."""
        check = partial(_number, low=low, high=high, unit=unit)
        return self.text(text, _shown(default), check, "number", example=f"{low:g}", is_signed=low < 0, **more)

    def within(self, text: str, usual: float, low: float, high: float, unit: str = "", **more: Any) -> Any:
        return self.number(text, min(max(usual, low), high), low, high, unit, **more)

    def share(self, text: str) -> float:
        """Asked in percent."""

        def check(answer: str) -> float:
            if 0 < (percent := _number(answer, 0, 100)) < 1:
                raise ValueError(phrase("Write {percent:g} for {percent:g}%", percent=percent * 100))
            return percent / 100

        return float(self.text(text, None, check, "number", example="0"))

    def count(self, text: str, default: int, most: int, **more: Any) -> int:
        if most == 1:
            return 1
        counts = {str(count): str(count) for count in range(1, most + 1)}

        def check(answer: str) -> int:
            if answer not in counts:
                raise ValueError(phrase("Give a whole number from 1 to {most}", most=most))
            return int(answer)

        options = counts if most <= _MOST_BUTTONS else {}
        return int(self.text(text, str(default), check, "number", options=options, **more))

    def price(self, text: str, default: float | None, **more: Any) -> Any:
        """In the currency's main unit. Bills give cents, so a high number is asked back."""
        if (answer := self.text(text, _shown(default), _amount, "number", example="0", **more)) is None:
            return None
        amount, has_unit = answer
        if has_unit or amount < _LEAST_CENTS:
            return amount
        question = phrase("Is that in cents or pence, so {amount:g}?", amount=amount / 100)
        return amount / 100 if self.confirm(question, None, printed=f"  {question}") else amount

    def time(self, text: str, default: str, **more: Any) -> str:
        return f"{self.text(text, default, _clock_time, 'time', **more):%H:%M}"

    def hours(self, text: str, default: str | None, step_minutes: int = 1) -> Hours:
        def check(answer: str) -> Hours:
            if len(parts := re.split(r"[-\N{EN DASH}]| to ", answer)) != 2 or not all(parts):
                raise ValueError(phrase("Give two times, such as 15:00-21:00"))
            start, end = map(_clock_time, parts)
            if start.minute % step_minutes or end.minute % step_minutes:
                raise ValueError(phrase("Give times on whole steps of {minutes} minutes", minutes=step_minutes))
            seconds = (seconds_of_day(end) - seconds_of_day(start)) % DAY_SECONDS or DAY_SECONDS
            return Hours(f"{start:%H:%M}", f"{end:%H:%M}", seconds // 36 / 100)

        hours: Hours = self.text(text, default, check, "hours", example="00:00-01:00")
        return hours

    def months(self, text: str) -> list[int]:
        """Empty for the whole year."""
        printed = f"{text}, such as 11-3, 6-8, or {ALL_MONTHS}"
        hint = phrase("Tick none if it counts all year.")
        return list(self.text(text, ALL_MONTHS, _months, "months", printed=printed, hint=hint))


def _number(answer: str, low: float, high: float, unit: str = "") -> float:
    try:
        number = float(re.sub(f"%|{_UNITS[unit]}" if unit else "%", "", answer.replace(",", "."), flags=re.IGNORECASE))
    except ValueError:
        number = math.nan
    if not low <= number <= high:
        raise ValueError(phrase("Give a number from {low:g} to {high:g}", low=low, high=high))
    return int(number) if number.is_integer() else number


def _shown(default: float | None) -> str | None:
    return None if default is None else f"{default:g}"


def _amount(answer: str) -> tuple[float, bool]:
    """The amount, and whether a unit came with it."""
    sign, digits, unit = split_number(answer) or (1, "", None)
    number = value_of(digits.replace(",", "."), ".")
    if number is None or sign < 0 or number > 1e4 or (unit and unit.kind not in ("money", "price")):
        raise ValueError(phrase("Give an amount such as 0.30 or 30 ct"))
    return (number * unit.scale, True) if unit else (number, False)


def _clock_time(text: str) -> time:
    """Also as people write it: 7, 7.30 or 3pm."""
    if match := re.fullmatch(r"(\d\d?)(?:[:.](\d\d))? ?([ap]m)?", text.strip().lower()):
        hour = int(match[1])
        hour = hour % 12 + (12 if match[3] == "pm" else 0) if match[3] and hour <= 12 else hour
        text = f"{hour:02}:{match[2] or '00'}"
    at: time = TypeAdapter(ClockTime).validate_python(text)
    return at.replace(second=0, microsecond=0)


def _months(text: str) -> list[int]:
    """A span may pass New Year."""
    months: set[int] = set()
    for span in () if text.lower() == ALL_MONTHS else re.split(r"[, ]+", re.sub(r" *[-\N{EN DASH}] *", "-", text)):
        if not (match := re.fullmatch(r"0?(1[0-2]|[1-9])(?:-0?(1[0-2]|[1-9]))?", span)):
            raise ValueError(f"Give months by number, such as 11-3, 6-8, or {ALL_MONTHS}")
        first, last = int(match[1]), int(match[2] or match[1])
        months |= {(first - 1 + ahead) % 12 + 1 for ahead in range((last - first) % 12 + 1)}
    return sorted(months)
