"""Asks until the answer can be used."""

import math
import re
import sys
from collections.abc import Callable, Mapping
from datetime import time
from typing import Any, NamedTuple

import typer
from pydantic import TypeAdapter, ValidationError

from edge_agent.drivers.home_assistant.entities import State
from edge_agent.setup.candidates import Part
from edge_agent.setup.inventory import Inventory, unit_of
from edge_agent.setup.preset import Sensors
from edge_agent.timetable import DAY_SECONDS, ClockTime, seconds_of_day
from energy_data.tables.numbers import split_number, value_of
from hearth_runtime.errors import first_fault

NONE = "none"
_MOST_LISTED = 6
_LEAST_CENTS = 2
_OR_NONE = f", or {NONE}"
# A fuse is often written with its phases, as 3x25A.
_UNITS = {
    "amperes": r"^[123] ?[x*] ?|a(mp(ere)?s?)?$",
    "kWh": "kwh$",
    "kWp": "kwp?$",
    "kW": "kw$",
    "°C": "°? ?c$",
    "hours": "h(ours?)?$",
    "degrees": "°? ?[ck]?$",
    "litres": "l(itres|iters)?$",
}


def is_none(text: str) -> bool:
    """Else "no" would be taken for the name of a host."""
    return text.lower().strip("'\"") in (NONE, "no", "n", "-")


def heading(text: str) -> None:
    typer.secho(f"\n{text}", bold=True)


def ask(question: str, default: str | None, check: Callable[[str], Any], optional: bool = False) -> Any:
    while True:
        try:
            text = str(typer.prompt(question, default)).strip()
            return None if optional and is_none(text) else check(text)
        except ValidationError as error:
            typer.echo(f"  {first_fault(error)}")
        except ValueError as error:
            typer.echo(f"  {error}")


def ask_as(question: str, default: str | None, annotation: Any, optional: bool = False) -> Any:
    return ask(question, default, TypeAdapter(annotation).validate_python, optional)


def ask_number(question: str, default: float | None, low: float, high: float, optional: bool = False) -> Any:
    """The answer may repeat the unit that the question names."""
    units = "|".join(["%", *(typed for named, typed in _UNITS.items() if re.search(rf"{named}\b", question))])

    def check(text: str) -> float:
        try:
            number = float(re.sub(units, "", text.replace(",", "."), flags=re.IGNORECASE))
        except ValueError:
            number = math.nan
        if not low <= number <= high:
            raise ValueError(f"Give a number from {low:g} to {high:g}{_OR_NONE if optional else ''}")
        return int(number) if number.is_integer() else number

    return ask(question, _shown(default, optional), check, optional)


def ask_within(question: str, usual: float, low: float, high: float) -> Any:
    return ask_number(question, min(max(usual, low), high), low, high)


def _clock_time(text: str) -> time:
    """Also as people write it: 7, 7.30 or 3pm."""
    if match := re.fullmatch(r"(\d\d?)(?:[:.](\d\d))? ?([ap]m)?", text.strip().lower()):
        hour = int(match[1])
        hour = hour % 12 + (12 if match[3] == "pm" else 0) if match[3] and hour <= 12 else hour
        text = f"{hour:02}:{match[2] or '00'}"
    at: time = TypeAdapter(ClockTime).validate_python(text)
    return at.replace(second=0, microsecond=0)


def ask_time(question: str, default: str) -> str:
    return f"{ask(question, default, _clock_time):%H:%M}"


class Hours(NamedTuple):
    start: str
    end: str
    length: float


def ask_hours(question: str, default: str | None, step_minutes: int = 1) -> Hours:
    def check(text: str) -> Hours:
        if len(parts := re.split(r"[-\N{EN DASH}]| to ", text)) != 2:
            raise ValueError("Give two times, such as 15:00-21:00")
        start, end = map(_clock_time, parts)
        if start.minute % step_minutes or end.minute % step_minutes:
            raise ValueError(f"Give times on whole steps of {step_minutes} minutes")
        seconds = (seconds_of_day(end) - seconds_of_day(start)) % DAY_SECONDS or DAY_SECONDS
        return Hours(f"{start:%H:%M}", f"{end:%H:%M}", seconds // 36 / 100)

    hours: Hours = ask(question, default, check)
    return hours


def ask_count(question: str, default: int, most: int) -> int:
    if most == 1:
        return 1

    def check(text: str) -> int:
        if text not in map(str, range(1, most + 1)):
            raise ValueError(f"Give a whole number from 1 to {most}")
        return int(text)

    return int(ask(question, str(default), check))


def ask_price(question: str, default: float | None, optional: bool = False) -> Any:
    """In the currency's main unit. Bills give cents, so a high number is asked back."""

    def check(text: str) -> float:
        sign, digits, unit = split_number(text) or (1, "", None)
        number = value_of(digits.replace(",", "."), ".")
        if number is None or sign < 0 or number > 1e4 or (unit and unit.kind not in ("money", "price")):
            raise ValueError(f"Give an amount such as 0.30 or 30 ct{_OR_NONE if optional else ''}")
        if unit:
            return number * unit.scale
        in_cents = number >= _LEAST_CENTS and typer.confirm(f"  Is that in cents or pence, so {number / 100:g}?", None)
        return number / 100 if in_cents else number

    return ask(question, _shown(default, optional), check, optional)


def ask_share(question: str) -> float:
    while 0 < (percent := ask_number(f"{question}, in percent", None, 0, 100)) < 1:
        typer.echo(f"  Write {percent * 100:g} for {percent * 100:g}%")
    return float(percent / 100)


def _shown(default: float | None, optional: bool) -> str | None:
    return f"{default:g}" if default is not None else NONE if optional else None


def ask_secret(question: str) -> str:
    return str(typer.prompt(question, hide_input=sys.stdin.isatty())).strip()


def choose(question: str, options: Mapping[str, str], default: str | None) -> str:
    for number, words in enumerate(options.values(), start=1):
        typer.echo(f"  {number}. {words}")
    by_number = {str(number): key for number, key in enumerate(options, start=1)}
    usual = next((number for number, key in by_number.items() if key == default), None)

    def check(text: str) -> str:
        if (key := by_number.get(text, text if text in options else text.lower())) not in options:
            raise ValueError(f"Give a number from 1 to {len(options)}")
        return key

    return str(ask(question, usual, check))


class LeftOut(Exception):
    """The answers give no way to reach the device."""


class Finder:
    """Proposes entities, and none of them twice. `near` is an entity that the one asked for should belong with."""

    def __init__(self, inventory: Inventory) -> None:
        self.inventory, self._free = inventory, dict(inventory.states)
        self.chosen: dict[str, State] = {}

    def has(self, part: Part, near: str | None = None) -> bool:
        return any(part.fits(state) and part.is_likely(state, self.inventory, near) for state in self._free.values())

    def likeliest(self, part: Part, near: str | None = None) -> str | None:
        return part.among(self._free.values(), self.inventory, near)[0].entity_id if self.has(part, near) else None

    def take(self, *entities: str | None) -> None:
        for entity in filter(None, entities):
            self._free.pop(entity, None)
            self.chosen[entity] = self.inventory.states[entity]

    def described(self, entity: str) -> str:
        state = self.inventory.states[entity]
        return f"{entity} ({f'{state.state:.20} {unit_of(state)}'.strip()})"

    def ask_if_likely(self, question: str, part: Part, near: str | None = None) -> str | None:
        return self.ask(question, part, near) if self.has(part, near) else None

    def ask_needed(self, question: str, part: Part, near: str | None = None) -> str:
        if (entity := self.ask(question, part, near)) is None:
            raise LeftOut
        return entity

    def ask_sensors(self, question: str, part: Part, known: Sensors | None, battery: str | None) -> dict[str, Any]:
        """Keys of a driver. Of an inverter's own sensors, only the one that its preset names is proposed."""
        power = self.ask(question, part, first=known.power if known else None, not_with=battery)
        if known and power == known.power:
            self.take(known.power_out)
            return known.model_dump()
        return {"power": power, "invert": False}

    def ask(
        self, question: str, part: Part, near: str | None = None, first: str | None = None, not_with: str | None = None
    ) -> str | None:
        def is_proposed(state: State) -> bool:
            is_shunned = not_with and self.inventory.closeness(state.entity_id, not_with)
            return state.entity_id == first or (part.is_likely(state, self.inventory, near) and not is_shunned)

        if not (fitting := part.among(self._free.values(), self.inventory, near)):
            typer.echo(f"{question}: Home Assistant has no entity that fits.")
            return None
        fitting.sort(key=lambda state: (state.entity_id != first, not is_proposed(state)))
        typer.echo(f"{question}:")
        for number, offered in enumerate(listed := fitting[:_MOST_LISTED], start=1):
            typer.echo(f"  {number}. {self.described(offered.entity_id)}")
        known = {str(number): state for number, state in enumerate(listed, start=1)}
        known |= {state.entity_id: state for state in fitting}

        def check(text: str) -> State | None:
            if text.lower() not in known and not is_none(text):
                raise ValueError(
                    f"Give a number, {NONE}, or the id of a free {' or '.join(part.domains)} entity that fits"
                )
            return known.get(text.lower())

        state: State | None = ask(
            f"  A number, an entity id, or {NONE}", "1" if is_proposed(fitting[0]) else NONE, check
        )
        if state is None:
            return None
        self.take(state.entity_id)
        return state.entity_id
