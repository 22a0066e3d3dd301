"""What a sensor gives, and how the units of the world become ours."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, TypeVar, get_args

Role = Literal["power", "soc", "temperature", "ready", "l1", "l2", "l3", "running", "cooling"]
"""In kW, as a fraction, in °C, as 0 or 1, a phase's current in amperes, and two more that are 0 or 1.

`running` says that a heat pump is making hot water, and `cooling` is the mode of a unit that also heats.
"""
PHASE_ROLES: tuple[Role, ...] = "l1", "l2", "l3"

T = TypeVar("T")
IDLE_KW = 0.1
GRID_STALE_SECONDS, POWER_STALE_SECONDS, LEVEL_STALE_SECONDS = 180, 900, 3 * 3600
KW_PER_UNIT = {"mW": 1e-6, "W": 1e-3, "kW": 1.0, "MW": 1e3, "GW": 1e6, "TW": 1e9}
_AMPS_PER_UNIT = {"mA": 1e-3, "A": 1.0}
_SHARE_PER_UNIT = {"%": 0.01, "fraction": 1.0}
_YES = {"on", "true", "1", "yes", "connected", "plugged", "plugged_in", "charging"}
_NO = {"off", "false", "0", "no", "disconnected", "unplugged", "not_connected"}


class NoReading(Exception):
    """The message gives the cause, and the fix where there is one."""


class SwitchedOff(NoReading):
    """The device answers, and is off. A setting that is sent to it unread might turn it on."""


class OnItsSchedule(SwitchedOff):
    """A thermostat follows its own schedule, so no setting of ours is in force. One that is sent might end that."""


class Sample(NamedTuple):
    value: float
    age_seconds: float = 0.0
    """Since the last sign that it is still true."""


Sensor = Callable[[], Sample]
"""Answers at once from what was last heard, or raises `NoReading`."""


def by_role(
    power: T | None, soc: T | None, temperature: T | None, ready: T | None, currents: Sequence[T]
) -> dict[Role, T]:
    """Of the places that a table can name for its sensors, those that it does."""
    places = zip(get_args(Role), (power, soc, temperature, ready, *currents), strict=False)
    return {role: place for role, place in places if place}


def as_number(raw: Any, source: str) -> float:
    try:
        number = math.nan if isinstance(raw, bool) else float(raw)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise NoReading(f"{source} is {raw!r:.40}, which is no number")
    return number


def as_flag(
    raw: Any,
    source: str,
    true_states: Sequence[str] = (),
    advice: str = "List the states that mean yes in ready_states",
) -> bool:
    word = str(raw).strip().lower()
    if true_states:
        return word in (state.lower() for state in true_states)
    if word not in _YES | _NO:
        raise NoReading(f"{source} is {raw!r:.40}, which is neither on nor off. {advice}")
    return word in _YES


def in_our_unit(role: Role, number: float, unit: str | None, volts: float, source: str) -> float:
    if role == "temperature":
        return to_celsius(number, unit, source)
    factors = KW_PER_UNIT if role == "power" else _SHARE_PER_UNIT
    if role in PHASE_ROLES:
        factors = _AMPS_PER_UNIT | {name: 1000 * kw / volts for name, kw in KW_PER_UNIT.items()}
    if unit not in factors:
        raise _wrong_unit(source, unit, [name for name in factors if name not in ("mW", "MW", "GW", "TW", "mA")])
    return number * factors[unit]


def to_celsius(number: float, unit: str | None, source: str) -> float:
    match (unit or "").removeprefix("°"):
        case "C":
            return number
        case "F":
            return (number - 32) / 1.8
        case "K":
            return number - 273.15
    raise _wrong_unit(source, unit, ["°C", "°F"])


def from_celsius(celsius: float, unit: str) -> float:
    return {"F": celsius * 1.8 + 32, "K": celsius + 273.15}.get(unit.removeprefix("°"), celsius)


def less(first: Sensor, second: Sensor) -> Sensor:
    """For a pair of unsigned sensors, of which the idle one may stay silent."""

    def difference() -> Sample:
        one, other = first(), second()
        return Sample(abs(one.value) - abs(other.value), min(one.age_seconds, other.age_seconds))

    return difference


def _wrong_unit(source: str, unit: str | None, expected: Sequence[str]) -> NoReading:
    has = f"is in {unit!r:.20}" if unit else "has no unit"
    return NoReading(f"{source} {has}, where {' or '.join(expected)} is needed")
