"""Chooses among a table's series. Where two could be meant, it asks."""

import re
from collections.abc import Callable

from energy_data.file_hints import Hints
from energy_data.intervals import Quantity
from energy_data.series_files.channels import Channel
from energy_data.series_files.registers import looks_cumulative
from energy_data.tables import vocabulary as words
from energy_data.tables.headings import plain_heading
from hearth_runtime.errors import InputError

_LISTED = 12


def listed(channels: list[Channel]) -> str:
    names = ", ".join(repr(channel.name) for channel in channels[:_LISTED])
    return f"{names}, ..." if len(channels) > _LISTED else names


def named(channels: list[Channel], name: str, place: str) -> list[Channel]:
    """By the whole name, or else by a part of it."""
    plain = plain_heading(name)
    exact = [channel for channel in channels if plain_heading(channel.name) == plain]
    if not (found := exact or [channel for channel in channels if plain in plain_heading(channel.name)]):
        raise InputError(f"{place}: has no numbers under {name!r}, only under {listed(channels)}")
    return found


def ambiguity(channels: list[Channel]) -> InputError:
    source = channels[0].column.source
    advice = source.hints.advice("--column NAME", "Keep only one of them")
    return InputError(f"{source.place}: could be read from any of {listed(channels)}. {advice}")


def only_one(channels: list[Channel], quantity: Quantity) -> Channel:
    """The one series of prices or weather that is meant."""
    channels = _prefer(channels, lambda channel: channel.column.name == quantity)
    if quantity == "price":
        channels = _prefer(channels, lambda channel: not re.search("intraday|forecast", channel.heading.words))
        channels = _prefer(channels, lambda channel: not channel.heading.says(words.EXPORT))
    else:
        channels = _prefer(channels, lambda channel: channel.heading.says(words.OUTDOOR, words.SUN))
    channels = _prefer(channels, lambda channel: channel.unit is not None)
    if len(channels) > 1:
        raise ambiguity(channels)
    return channels[0]


def load_parts(channels: list[Channel], hints: Hints) -> tuple[list[Channel], list[Channel]]:
    """The series to add and those to take away, for the home's use or else its net draw."""
    by_role: dict[str, list[Channel]] = {role: [] for role in ("net", "import", "export", "use", "pv", "plain")}
    for channel in channels:
        by_role[_role(channel)].append(channel)
    if hints.role == "pv" and by_role["pv"]:
        return [], _parts(by_role["pv"], hints)
    if hints.role == "meter" and (by_role["import"] or by_role["net"]):
        by_role["use"] = []
    elif ours := [channel for channel in channels if channel.column.name == "load_kw"]:
        return _parts(ours, hints), []
    # Beside PV or import, "consumption" is all that the home used. Beside export alone, it is what was bought.
    if by_role["use"] and (by_role["pv"] or by_role["import"]) and all(c.heading.synonym for c in by_role["use"]):
        return _parts(by_role["use"], hints), []
    if by_role["net"]:
        return _parts(by_role["net"], hints), []
    drawn = by_role["import"] or by_role["use"] + by_role["plain"]
    if drawn and not by_role["import"] and by_role["use"] and not channels[0].is_state:
        # A plain "kW" beside "Consumption (kWh)" is the same again, but "Heat pump (kWh)" may be anything.
        drawn = [channel for channel in drawn if channel in by_role["use"] or channel.unit]
    return _parts(drawn, hints), _parts(by_role["export"] or ([] if drawn else by_role["pv"]), hints)


def is_register(channel: Channel, hints: Hints) -> bool:
    if hints.counter is not None or (channel.unit and channel.unit.kind == "power"):
        return bool(hints.counter)
    says = channel.heading.says
    if channel.is_state and says(words.POWER) and not says(words.ENERGY):
        return False
    if says(words.REGISTER) or (channel.is_state and (says(words.ENERGY) or channel.unit)):
        return True
    return (channel.is_state or says(words.MAYBE_REGISTER)) and _keeps_rising(channel)


def _keeps_rising(channel: Channel) -> bool:
    return looks_cumulative(channel.values.numbers(-1e15, 1e15, gaps=True))


def _role(channel: Channel) -> str:
    says = channel.heading.says
    if says(words.NET) or (says(words.IMPORT) and says(words.EXPORT)):
        return "net"
    roles = ("export", words.EXPORT), ("import", words.IMPORT), ("pv", words.PRODUCTION), ("use", words.CONSUMPTION)
    return next((role for role, pattern in roles if says(pattern)), "plain")


def _parts(channels: list[Channel], hints: Hints) -> list[Channel]:
    """One series, or the tariffs or phases that add up to it."""
    if len(channels) <= 1:
        return channels
    channels = _prefer(channels, lambda channel: channel.unit is not None or channel.is_state)
    detected = Hints(counter=None)
    if hints.counter:
        channels = _prefer(channels, lambda channel: not channel.unit or channel.unit.kind == "energy")
        channels = _prefer(channels, lambda channel: is_register(channel, detected))
        channels = _prefer(channels, _keeps_rising)
    elif not channels[0].is_state:
        channels = _prefer(channels, lambda channel: not is_register(channel, detected))
        # Energy and power of the same thing: the energy is exact, where the power may be a sample.
        if len({channel.heading.words for channel in channels if _names_a_thing(channel)}) <= 1:
            channels = _prefer(channels, lambda channel: bool(channel.unit and channel.unit.kind == "energy"))
    channels = _prefer(channels, lambda channel: not channel.heading.says(words.PART))
    stems = {" ".join(words.PART.sub("", channel.heading.words).split()) for channel in channels}
    if len(channels) > 1 and (len(stems) > 1 or len({channel.heading.words for channel in channels}) < len(channels)):
        raise ambiguity(channels)
    return channels


def _names_a_thing(channel: Channel) -> bool:
    general = words.POWER, words.ENERGY, words.CONSUMPTION, words.IMPORT, words.EXPORT, words.PART
    return any(not any(pattern.search(word) for pattern in general) for word in channel.heading.words.split())


def _prefer(channels: list[Channel], better: Callable[[Channel], bool]) -> list[Channel]:
    return channels if len(channels) == 1 else [channel for channel in channels if better(channel)] or channels
