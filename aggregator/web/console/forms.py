"""Reads what was typed into a request, and names the field of each fault."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

from aggregator.programs.events import AnyRequest, DispatchRequest, IncentiveRequest, ShedRequest
from hearth_runtime.slots import SLOT_SECONDS, slot_of, start_of
from hearth_runtime.web.pages import typed_number

WHOLE_FORM = ""
_LONGEST_MINUTES = 366 * 24 * 60
Model = TypeVar("Model", bound=BaseModel)


class Field(NamedTuple):
    name: str
    label: str
    hint: str = ""
    default: str = ""


class Kind(NamedTuple):
    title: str
    purpose: str
    fields: tuple[Field, ...]


KINDS = {
    "limit": Kind(
        "Limit",
        "Keep the fleet's power under a limit, at the least cost to the homes. Batteries, cars and heat move first.",
        (
            Field("limit_kw", "Limit (kW)", "For the mean of each quarter-hour."),
            Field("start", "Start", "Empty for now."),
            Field("minutes", "Length (minutes)", "Empty for until cancelled.", "120"),
        ),
    ),
    "shed": Kind(
        "Shed",
        "Switch air conditioners and heat pumps, minute by minute, to draw less than they would.",
        (
            Field("shed_kw", "Reduction (kW)"),
            Field("start", "Start", "Empty for as soon as can be."),
            Field("minutes", "Length (minutes)", "", "60"),
            Field("precondition_minutes", "Pre-cool or pre-heat (minutes)", "", "0"),
            Field("recovery_minutes", "Recovery (minutes)", "The rebound is capped meanwhile.", "120"),
        ),
    ),
    "incentive": Kind(
        "Incentive",
        "Offer homes money to draw less. The offer rises until enough of them accept.",
        (
            Field("target_kw", "Reduction (kW)"),
            Field("start", "Start", "On a quarter-hour. Empty for the next."),
            Field("minutes", "Length (minutes)", "In steps of 15.", "60"),
            Field("lowest_rate", "Lowest offer (a kWh)", "", "0.05"),
            Field("highest_rate", "Highest offer (a kWh)", "", "0.50"),
            Field("budget", "Budget", "Empty for none."),
        ),
    ),
    "prices": Kind(
        "Prices",
        "Say what a kWh costs you. Homes are moved where that outweighs their own cost, which you repay.",
        (
            Field("price", "Price (a kWh)", "One, or one for each hour, with spaces between."),
            Field("start", "Start", "Empty for now."),
            Field("minutes", "Length (minutes)", "Empty for an hour for each price."),
        ),
    ),
}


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


def request_of(kind: str, form: Form, zone: tzinfo, now: datetime) -> AnyRequest | None:
    start = form.read("start", lambda text: _local_time(text, zone), is_needed=False)
    minutes = form.read("minutes", _minutes, is_needed=kind in ("shed", "incentive"))
    if kind == "shed":
        timing = {name: form.read(name, is_needed=False) for name in ("precondition_minutes", "recovery_minutes")}
        return form.build(ShedRequest, shed_kw=form.read("shed_kw"), start=start, minutes=minutes, **timing)
    if kind == "incentive":
        rates = form.read("lowest_rate", _rate), form.read("highest_rate", _rate)
        terms = {"target_kw": form.read("target_kw"), "budget": form.read("budget", is_needed=False)}
        terms["rate_range"] = None if None in rates else rates
        return form.build(IncentiveRequest, {"rate_range": "highest_rate"}, start=start, minutes=minutes, **terms)
    if start is not None and start.timestamp() % SLOT_SECONDS:
        form.errors["start"] = "must be the start of a quarter-hour"
    end = minutes and (start or start_of(slot_of(now))) + timedelta(minutes=minutes)
    if kind == "limit":
        return form.build(DispatchRequest, {"end": "minutes"}, limit_kw=form.read("limit_kw"), start=start, end=end)
    hourly = form.read("price", lambda text: [typed_number(each) for each in re.split(r"[;,]?\s+|;", text) if each])
    if hourly and len(hourly) == 1 and minutes:
        hourly *= -(-minutes // 60)
    if hourly and minutes and not 60 * (len(hourly) - 1) < minutes <= 60 * len(hourly):
        form.errors["minutes"] = f"does not fit {len(hourly)} prices of an hour each"
    price = [each for each in hourly or () for _ in range(4)]
    return form.build(DispatchRequest, {"end": "minutes"}, price=price, start=start, end=end)


def _minutes(text: str) -> int:
    if not (1 <= (value := typed_number(text)) <= _LONGEST_MINUTES and value.is_integer()):
        raise ValueError("needs a whole number from 1, and at most a year")
    return int(value)


def _rate(text: str) -> float:
    if (rate := typed_number(text)) < 0:
        raise ValueError("cannot be negative")
    return rate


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
