"""Finds the inverters that a preset describes, and keeps only those of its modes that this Home Assistant can set."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field

from edge_agent.drivers.home_assistant.entities import State
from edge_agent.drivers.readings import KW_PER_UNIT
from edge_agent.setup.inventory import Inventory, has_value, number_in, range_of, unit_of
from edge_agent.setup.preset import Call, Mode, Pattern, Preset, Rating, Sensors, presets
from hearth_runtime.phrases import phrase

_FOUND = "{found}"
_PLACEHOLDER_UNITS = {
    "{power_w}": "W",
    "{power_kw}": "kW",
    "{soc_percent}": "%",
    "{max_percent}": "%",
    "{seconds}": "s",
}
_KWH_PER_UNIT = {"Wh": 1e-3, "kWh": 1.0}
_SWITCHED_TO = {"switch.turn_on": "on", "switch.turn_off": "off"}
# Home Assistant numbers an id that is taken.
_NUMBERED = r"(?P<number>_\d+)?"


class _Lacking(Exception):
    """Why a part of a preset cannot be used here."""


@dataclass
class Inverter:
    """A preset with this home's entities in place of its patterns."""

    preset: Preset
    battery: Sensors
    pv: Sensors | None = None
    grid: Sensors | None = None
    ratings: dict[Rating, float] = field(default_factory=dict)
    """In kWh and kW."""
    most_kw: dict[str, float] = field(default_factory=dict)
    """The highest power that charge and discharge can be set to."""
    modes: dict[Mode, list[Call]] = field(default_factory=dict)
    """Empty, or normal and at least one other."""
    left_out: dict[Mode, str] = field(default_factory=dict)
    """With the reason."""
    to_set: dict[str, str] = field(default_factory=dict)
    """What entities must show before the gateway will steer."""


def find_inverters(inventory: Inventory) -> list[Inverter]:
    found = []
    for preset in presets().values():
        pattern = _compiled(preset.marker, r"(?P<prefix>(\w+?_)??)")
        markers = [
            match
            for entity in sorted(inventory.states)
            if (match := pattern.fullmatch(entity))
            and inventory.origin(entity).integration in ("", *preset.integrations)
        ]
        for marker in markers:
            with suppress(_Lacking):
                found.append(_Installation(preset, inventory, marker, is_alone=len(markers) == 1).inverter())
    return found


def _compiled(pattern: Pattern, prefix: str) -> re.Pattern[str]:
    return re.compile(pattern.replace(".", r"\.", 1).replace("{prefix}", prefix) + _NUMBERED)


class _Installation:
    """The entities that belong with one marker."""

    def __init__(self, preset: Preset, inventory: Inventory, marker: re.Match[str], is_alone: bool) -> None:
        self._preset, self._inventory, self._is_alone = preset, inventory, is_alone
        self._prefix, self._number = marker.groupdict().get("prefix", ""), marker["number"]
        self._origin = inventory.origin(marker.string)

    def inverter(self) -> Inverter:
        preset = self._preset
        if preset.unless and self._matching(preset.unless):
            raise _Lacking
        inverter = Inverter(preset, self._sensors(preset.battery))
        with suppress(_Lacking):
            inverter.pv = preset.pv and self._sensors(preset.pv)
        with suppress(_Lacking):
            inverter.grid = preset.grid and self._sensors(preset.grid)
        for rating, pattern in preset.ratings.items():
            with suppress(_Lacking):
                self._add_rating(inverter, rating, self._state(pattern))
        self._add_modes(inverter)
        return inverter

    def _matching(self, pattern: Pattern) -> list[State]:
        """The surest kind of match that there is."""
        named, bare = _compiled(pattern, re.escape(self._prefix)), _compiled(pattern, "")
        ours, ranked = self._origin, []
        for entity, state in self._inventory.states.items():
            origin = self._inventory.origin(entity)
            # Entities from before an integration named its devices have no prefix.
            is_on_device = bool(ours.device) and origin.device == ours.device
            match = named.fullmatch(entity) or (bare.fullmatch(entity) if is_on_device else None)
            if match and origin.entry == ours.entry and not self._inventory.is_mobile(entity):
                is_numbered_alike = match["number"] == self._number
                if is_numbered_alike or ours.entry:
                    ranked.append(((is_numbered_alike, match.re is named), state))
        return [state for rank, state in ranked if rank == max(rank for rank, _ in ranked)]

    def _state(self, pattern: Pattern) -> State:
        if len(states := self._matching(pattern)) > 1:
            raise _Lacking(
                phrase("{entity} cannot be told from {other}", entity=states[0].entity_id, other=states[1].entity_id)
            )
        if not states:
            usual = re.sub(r"\(\w+\)\?", "", pattern).replace("{prefix}", self._prefix)
            raise _Lacking(phrase("Home Assistant has no entity {entity}", entity=usual))
        return states[0]

    def _sensors(self, sensors: Sensors) -> Sensors:
        entities = {}
        for key, pattern in sensors.model_dump(exclude={"invert"}, exclude_none=True).items():
            if unit_of(state := self._state(pattern)) not in (("%",) if key == "soc" else KW_PER_UNIT):
                raise _Lacking
            entities[key] = state.entity_id
        return sensors.model_copy(update=entities)

    def _add_rating(self, inverter: Inverter, rating: Rating, state: State) -> None:
        scale = (_KWH_PER_UNIT if rating == "capacity" else KW_PER_UNIT).get(unit_of(state))
        if scale and (number := number_in(state) or 0) > 0:
            inverter.ratings[rating] = round(number * scale, 2)
            if 0 < (most := range_of(state)[1]) < math.inf:
                inverter.most_kw[rating] = most * scale

    def _add_modes(self, inverter: Inverter) -> None:
        try:
            self._check_requirements("normal")
            normal = [self._normal_call(call) for call in self._preset.modes["normal"] if _FOUND not in call.values()]
        except _Lacking as lack:
            inverter.left_out["normal"] = str(lack)
            return
        others: dict[Mode, list[Call]] = {}
        for mode in (mode for mode in self._preset.modes if mode != "normal"):
            try:
                others[mode] = self._mode(mode)
            except _Lacking as lack:
                inverter.left_out[mode] = str(lack)
        if not others:
            return
        changed = {call.get("entity_id") for calls in others.values() for call in calls}
        inverter.modes = {"normal": normal + [call for call in self._restoring() if call["entity_id"] in changed]}
        inverter.modes |= others
        for way, calls in others.items():
            inverter.most_kw[way] = min(inverter.most_kw.get(way, math.inf), *map(self._most_kw, calls))
        for call in normal:
            wanted = _SWITCHED_TO.get(str(call["service"]), call.get("option"))
            if wanted and self._inventory.states[entity := str(call["entity_id"])].state != wanted:
                inverter.to_set[entity] = str(wanted)

    def _mode(self, mode: Mode) -> list[Call]:
        self._check_requirements(mode)
        try:
            return self._undoable(self._preset.modes[mode])
        except _Lacking:
            if mode not in self._preset.fallbacks:
                raise
            return self._undoable(self._preset.fallbacks[mode])

    def _undoable(self, calls: list[Call]) -> list[Call]:
        """A mode is usable only if normal can put back what it changes."""
        changed = {call.get("entity_id") for call in calls}
        for call in self._preset.modes["normal"]:
            if call.get("entity_id") in changed:
                self._normal_call(call)
        return [self._call(call) for call in calls]

    def _restoring(self) -> list[Call]:
        calls = []
        for call in self._preset.modes["normal"]:
            if _FOUND in call.values():
                with suppress(_Lacking):
                    calls.append(self._normal_call(call))
        return calls

    def _check_requirements(self, mode: Mode) -> None:
        for pattern, wanted in self._preset.requires.get(mode, {}).items():
            if wanted not in ((state := self._state(pattern)).state, number_in(state)):
                raise _Lacking(
                    phrase(
                        "{entity} shows {state!r:.40}, where {wanted!r} is needed",
                        entity=state.entity_id,
                        state=state.state,
                        wanted=wanted,
                    )
                )

    def _normal_call(self, call: Call) -> Call:
        if "entity_id" in call:
            state = self._state(str(call["entity_id"]))
            # A button is unknown until it is first pressed.
            if state.state == "unavailable" or not (has_value(state) or call["service"] == "button.press"):
                raise _Lacking(phrase("{entity} is {state}", entity=state.entity_id, state=state.state))
        return self._call(call)

    def _call(self, call: Call) -> Call:
        if call["service"] not in self._inventory.services:
            raise _Lacking(phrase("Home Assistant has no action {action}", action=call["service"]))
        if "entity_id" in call:
            _check_value(call, state := self._state(str(call["entity_id"])))
            return call | {"entity_id": state.entity_id}
        if "device_id" in call:
            if not (device := self._inventory.origin(self._state(str(call["device_id"])).entity_id).device):
                raise _Lacking(
                    phrase(
                        "{action} needs the device's id, which only an administrator's token can ask for",
                        action=call["service"],
                    )
                )
            return call | {"device_id": device}
        if not self._is_alone:
            raise _Lacking(
                phrase("{action} cannot be told which of several inverters is meant", action=call["service"])
            )
        return call

    def _most_kw(self, call: Call) -> float:
        if "{power_" not in (value := str(call.get("value"))):
            return math.inf
        low, high = range_of(state := self._inventory.states[str(call["entity_id"])])
        return (-low if value.startswith("-") else high) * KW_PER_UNIT[unit_of(state)]


def _check_value(call: Call, state: State) -> None:
    entity, option, value = state.entity_id, call.get("option", _FOUND), call.get("value", _FOUND)
    if option != _FOUND and option not in (state.attributes.get("options") or ()):
        raise _Lacking(phrase("{entity} has no option {option!r}", entity=entity, option=option))
    low, high = range_of(state)
    if not isinstance(value, str):
        if not low <= value <= high:
            raise _Lacking(phrase("{entity} cannot be set to {value}", entity=entity, value=value))
    elif value != _FOUND:
        if unit_of(state) != (unit := _PLACEHOLDER_UNITS[value.removeprefix("-")]):
            raise _Lacking(phrase("{entity} is not in {unit}", entity=entity, unit=unit))
        if (-low if value.startswith("-") else high) <= 0:
            if value.startswith("-"):
                raise _Lacking(phrase("{entity} takes no negative value", entity=entity))
            raise _Lacking(phrase("{entity} takes no positive value", entity=entity))
