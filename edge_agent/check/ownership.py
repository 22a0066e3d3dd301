"""Whether each of Home Assistant's entities belongs to the device that the settings name it for."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

from edge_agent.check.finding import Finding, Verdict, advised
from edge_agent.drivers.home_assistant.table import HomeAssistantTable
from edge_agent.home.settings import HomeSettings
from edge_agent.setup.inventory import Inventory
from edge_agent.snapshot import OUTDOOR
from hearth_runtime.phrases import phrase

_CONTROLS = "control", "modes", "enable", "start", "stop", "phase_switch", "boost"
_READINGS = "power", "power_out", "currents", "soc", "temperature", "ready", "running"
# Any other reading may well come from a separate meter or thermometer, and an SG-Ready contact from a second relay.
_BUILT_IN = "modes", "enable", "start", "stop", "phase_switch"
_PHONES = "mobile_app"


class _Use(NamedTuple):
    name: str
    key: str
    entity: str


def ownership_findings(home: HomeSettings, inventory: Inventory) -> Iterator[Finding]:
    uses = list(dict.fromkeys(_uses(home)))
    for first, second in combinations(uses, 2):
        if first.entity == second.entity and (verdict := _sharing(home, first, second)):
            words = phrase(
                "{entity} is named in {key}, and in {other_key} under [drivers.{other}] too",
                entity=second.entity,
                key=second.key,
                other_key=first.key,
                other=first.name,
            )
            yield Finding(
                verdict, second.name, advised(words, phrase("One of the two is wrong")) if verdict == "FAIL" else words
            )
    known = [use for use in uses if use.entity in inventory.states]
    for use in known:
        if found := _mobile(home, inventory, use, known) or _foreign(home, inventory, use, known):
            yield found


def _uses(home: HomeSettings) -> Iterator[_Use]:
    """Each device's controls come first."""
    for name, tables in home.drivers.items():
        for key in *_CONTROLS, *_READINGS:
            for table in tables:
                if isinstance(table, HomeAssistantTable) and (named := getattr(table, key)):
                    entities = named.entities if key == "modes" else named if key == "currents" else [named]
                    yield from (_Use(name, key, entity) for entity in entities)


def _are_one_unit(home: HomeSettings, name: str, other: str) -> bool:
    pumps = home.having(lambda device: device.shares_unit_with)
    return pumps.get(name) == other or pumps.get(other) == name


def _sharing(home: HomeSettings, first: _Use, second: _Use) -> Verdict | None:
    keys, rooms = {first.key, second.key}, home.having(lambda device: device.room)
    if first.name == second.name:
        return "FAIL" if keys in ({"power", "power_out"}, {"start", "stop"}) else None
    if keys <= set(_CONTROLS):
        return "FAIL"
    if _are_one_unit(home, first.name, second.name):
        return "FAIL" if keys <= {"temperature", "control"} else None
    if keys == {"temperature"} and first.name in rooms and second.name in rooms:
        return "note"
    return "FAIL" if keys in ({"power"}, {"soc"}, {"temperature"}) else "note"


def _mobile(home: HomeSettings, inventory: Inventory, use: _Use, uses: list[_Use]) -> Finding | None:
    name, key, entity = use
    origin, is_car = inventory.origin(entity), name in home.having(lambda device: device.charging)
    if origin.integration == _PHONES:
        # A phone passes on the sensors of a car that it is plugged into, under names like `car_battery`.
        verdict: Verdict = "note" if is_car and "_car_" in entity else "FAIL"
        return Finding(
            verdict,
            name,
            phrase(
                "{entity} in {key} belongs to a phone. Name an entity of {name} itself",
                entity=entity,
                key=key,
                name=name,
            ),
        )
    if is_car or not inventory.is_mobile(entity):
        return None
    if not origin.device:
        return Finding(
            "note",
            name,
            phrase(
                "by its name, {entity} in {key} belongs to a car or a phone. Is it the right one?",
                entity=entity,
                key=key,
            ),
        )
    # A car that feeds the house, or an inverter in a boat, has all of its entities on one device that moves.
    own = [each.entity for each in uses if each.name == name]
    may_move = name == OUTDOOR or (len(own) > 1 and all(inventory.origin(each) == origin for each in own))
    words = phrase(
        "{entity} in {key} belongs to a car or a phone: its device has a position or a mileage", entity=entity, key=key
    )
    return (
        Finding("note", name, words)
        if may_move
        else Finding("FAIL", name, advised(words, phrase("Name another entity")))
    )


def _foreign(home: HomeSettings, inventory: Inventory, use: _Use, uses: list[_Use]) -> Finding | None:
    name, key, entity = use
    batteries, cars = home.having(lambda device: device.storage), home.having(lambda device: device.charging)
    fixed = [each for each in uses if not inventory.is_mobile(each.entity)]
    anchors = {each.name: each.entity for each in reversed(fixed)}
    if use not in fixed or not inventory.are_apart(entity, anchors[name]):
        return None
    apart = phrase(
        "{entity} in {key} belongs to another installation than {other_entity}",
        entity=entity,
        key=key,
        other_entity=anchors[name],
    )
    for other, anchor in anchors.items():
        is_theirs = inventory.origin(anchor).device == inventory.origin(entity).device and anchor != entity
        if is_theirs and other in home.devices and other != name and not _are_one_unit(home, name, other):
            # An inverter measures the grid and the PV too, but one battery or charger tells nothing of the next.
            is_certain = any(name in alike and other in alike for alike in (batteries, cars))
            if is_certain or key == "soc" or (name in home.devices and other not in batteries):
                return Finding(
                    "FAIL" if is_certain else "note",
                    name,
                    phrase("{apart}: to that of {other}. Name its own", apart=apart, other=other),
                )
    if key in _BUILT_IN or (name in batteries and key != "temperature") or (key == "power_out" and name not in cars):
        return Finding("note", name, advised(apart, phrase("Is it the right one?")))
    return None
