"""Reads what was typed into a request, and names the field of each fault."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

from hearth_runtime.web.pages import typed_number

WHOLE_FORM = ""
_LONGEST_MINUTES = 366 * 24 * 60
Model = TypeVar("Model", bound=BaseModel)


class Field(NamedTuple):
    name: str
    label: str
    hint: str = ""
    default: str = ""


@dataclass
class Form:
    typed: Mapping[str, str]
    errors: dict[str, str] = field(default_factory=dict)

    def read(self, name: str, parse: Callable[[str], Any] = typed_number, is_needed: bool = True) -> Any:
        if not (text := self.typed.get(name, "").strip()):
            if is_needed:
                self.errors[name] = "is needed"
            return None
        try:
            return parse(text)
        except ValueError as error:
            self.errors[name] = str(error)
            return None

    def start(self, zone: tzinfo) -> datetime | None:
        start: datetime | None = self.read("start", lambda text: _local_time(text, zone), is_needed=False)
        return start

    def minutes(self, is_needed: bool = True) -> int | None:
        minutes: int | None = self.read("minutes", _minutes, is_needed)
        return minutes

    def build(self, model: type[Model], shown_as: Mapping[str, str] = {}, **values: Any) -> Model | None:
        """None if there is any fault. A value of None is left to its default."""
        try:
            built = model(**{name: value for name, value in values.items() if value is not None})
        except ValidationError as error:
            is_first = not self.errors
            for fault in error.errors():
                name = str(next(iter(fault["loc"]), WHOLE_FORM))
                if fault["type"] != "missing" and (name or is_first):
                    words = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
                    self.errors.setdefault(shown_as.get(name, name), words)
            return None
        return None if self.errors else built


class EventForm(NamedTuple):
    """A tab of the console's page that plans an event."""

    title: str
    purpose: str
    fields: tuple[Field, ...]
    request_of: Callable[[Form, tzinfo, datetime], BaseModel | None]
    """None if the form has any fault."""


def _minutes(text: str) -> int:
    if not (1 <= (value := typed_number(text)) <= _LONGEST_MINUTES and value.is_integer()):
        raise ValueError("needs a whole number from 1, and at most a year")
    return int(value)


def _local_time(text: str, zone: tzinfo) -> datetime:
    """A time that the clock shows twice is the first of the two."""
    time = None
    with suppress(ValueError):
        time = datetime.fromisoformat(text)
    if time is None or not 2000 <= time.year < 2199:
        raise ValueError("needs a date and a time, such as 2027-01-12 17:00")
    aware = (time if time.tzinfo else time.replace(tzinfo=zone)).astimezone(UTC)
    if time.tzinfo is None and aware.astimezone(zone).replace(tzinfo=None) != time:
        raise ValueError("does not exist, since the clocks go forward then")
    return aware
