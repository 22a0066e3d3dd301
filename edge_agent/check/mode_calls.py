"""Whether Home Assistant can carry out each call of a battery's modes."""

from collections.abc import Iterator, Mapping
from typing import Any

from edge_agent.check.finding import Finding, Verdict, advised
from edge_agent.check.ranges import WELL_BELOW
from edge_agent.devices.capabilities import Storage
from edge_agent.drivers.home_assistant.entities import State, domain_of
from edge_agent.drivers.home_assistant.knobs import NUMBERS, SELECTS
from edge_agent.drivers.home_assistant.table import HomeAssistantTable
from edge_agent.drivers.steering.modes import DISCHARGE, NORMAL, POWERS, TIMERS, placeholders
from edge_agent.drivers.steering.relay import REVERT_SECONDS
from edge_agent.home.settings import HomeSettings
from edge_agent.setup.inventory import Inventory, range_of, unit_of
from hearth_runtime.phrases import phrase

Faults = Iterator[tuple[Verdict, str]]

_UNITS = {"power_w": "W", "power_kw": "kW", "seconds": "s", "minutes": "min"}
_SPELLINGS = {"sec": "s", "second": "s", "seconds": "s", "minute": "min", "minutes": "min", "mins": "min", "watt": "w"}


def mode_findings(home: HomeSettings, inventory: Inventory) -> Iterator[Finding]:
    for name, battery in home.having(lambda device: device.storage).items():
        for table in home.drivers.get(name, ()):
            if isinstance(table, HomeAssistantTable) and table.modes:
                faults = [
                    fault
                    for mode, calls in table.modes
                    for call in calls
                    for fault in _call_faults(call, mode, battery, inventory)
                ]
                yield from (Finding(verdict, name, words) for verdict, words in faults)


def _call_faults(call: Mapping[str, Any], mode: str, battery: Storage, inventory: Inventory) -> Faults:
    """A fault that the driver meets too is in the driver's words, so that it is said once."""
    service, entity = call["service"], call.get("entity_id")
    if inventory.services and service not in inventory.services:
        yield (
            "FAIL",
            phrase(
                "Home Assistant has no action {action}. Check its name, and that its integration is loaded",
                action=service,
            ),
        )
    device = call.get("device_id") if inventory.knows_devices else None
    if device and all(inventory.origin(each).device != device for each in inventory.states):
        yield (
            "note",
            phrase(
                "no entity belongs to the device {device!r:.60}. Its id changes when it is set up anew", device=device
            ),
        )
    if entity is None:
        return
    if (state := inventory.states.get(entity)) is None:
        yield "FAIL", phrase("Home Assistant has no entity {entity}. Check its id there", entity=entity)
        return
    if state.state == "unavailable" and mode != NORMAL:
        yield (
            "note",
            phrase(
                "{entity} is unavailable. That does no harm only if it comes back when its mode is set", entity=entity
            ),
        )
    if domain_of(entity) in SELECTS and "option" in call and not placeholders(call):
        option, options = str(call["option"]), state.attributes.get("options")
        if isinstance(options, list) and option not in options:
            yield (
                "FAIL",
                phrase(
                    "{entity} has no option {option!r:.60}. It has {options:.300}",
                    entity=entity,
                    option=option,
                    options=", ".join(map(str, options)),
                ),
            )
    elif domain_of(entity) in NUMBERS and service.endswith(".set_value"):
        yield from _number_faults(call["value"], state, mode, battery)


def _number_faults(value: str | float, number: State, mode: str, battery: Storage) -> Faults:
    entity, unit, (low, high) = number.entity_id, unit_of(number), range_of(number)
    takes = (
        phrase("{entity} takes {low:g} to {high:g} {unit:.20}", entity=entity, low=low, high=high, unit=unit)
        if unit
        else phrase("{entity} takes {low:g} to {high:g}", entity=entity, low=low, high=high)
    )
    if not isinstance(value, str):
        if not low <= value <= high:
            yield "FAIL", phrase("{mode} sets {value:g}, but {takes}", mode=mode, value=value, takes=takes)
        return
    if (placeholder := value.strip("-{}")) == "found":
        return
    needed = _UNITS.get(placeholder, "%")
    if unit and _SPELLINGS.get(unit.lower(), unit.lower()) != needed.lower():
        fitting = {"W": "power_w", "kW": "power_kw", "%": "power_percent"} if placeholder in POWERS else {}
        fitting |= {"s": "seconds", "min": "minutes"} if placeholder in TIMERS else {}
        words = phrase(
            "{mode} sets {value}, which is in {needed}, but {entity} is in {unit:.20}",
            mode=mode,
            value=value,
            needed=needed,
            entity=entity,
            unit=unit,
        )
        yield (
            "FAIL",
            advised(words, phrase("Write {text}", text="{" + fitting[unit] + "}")) if unit in fitting else words,
        )
    elif placeholder in POWERS:
        key, rated_kw = (
            ("discharge_kw", battery.discharge_kw) if mode == DISCHARGE else ("charge_kw", battery.charge_kw)
        )
        kw_per_unit = {"W": 1e-3, "kW": 1.0, "%": rated_kw / 100}[needed]
        if (most_kw := (-low if value.startswith("-") else high) * kw_per_unit) <= 0:
            yield (
                "FAIL",
                phrase("{mode} sets {value}, but {takes}. Check the sign", mode=mode, value=value, takes=takes),
            )
        elif most_kw < WELL_BELOW * rated_kw:
            advice = (
                phrase("Lower {key}, or name another number", key=key)
                if unit
                else phrase("Check its unit, or lower that key")
            )
            yield (
                "FAIL",
                phrase(
                    "{takes}, so {mode} stops at {most_kw:g} kW where {key} is {rated_kw:g}. {advice}",
                    takes=takes,
                    mode=mode,
                    most_kw=most_kw,
                    key=key,
                    rated_kw=rated_kw,
                    advice=advice,
                ),
            )
    elif placeholder in TIMERS:
        if high < (lasts := REVERT_SECONDS // (60 if placeholder == "minutes" else 1)):
            yield (
                "FAIL",
                phrase(
                    "{mode} sets {value}, which is {lasts:g}, but {takes}. The mode would end too soon",
                    mode=mode,
                    value=value,
                    lasts=lasts,
                    takes=takes,
                ),
            )
    elif high <= 1:
        yield (
            "FAIL",
            phrase("{mode} sets {value}, which is from 0 to 100, but {takes}", mode=mode, value=value, takes=takes),
        )
    elif placeholder != "soc_percent":
        share = battery.floor_soc if placeholder == "min_percent" else battery.max_soc
        if not low <= round(100 * share) <= high:
            yield (
                "note",
                phrase(
                    "{mode} sets {value}, which is {percent:.0f}, but {takes}. The nearest is used",
                    mode=mode,
                    value=value,
                    percent=100 * share,
                    takes=takes,
                ),
            )
