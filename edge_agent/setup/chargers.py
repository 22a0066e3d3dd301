"""Finds a car charger whose entities have no telling names, and the options by which a select starts and stops one."""

import re
from typing import NamedTuple

from edge_agent.drivers.home_assistant.entities import State
from edge_agent.setup.inventory import Inventory, options_of

# marq24/ha-goecharger-api2 2026.8.4 names each entity after its key in the charger's API, and each option by its code.
_GO_E = re.compile(r"sensor\.(goe_\w+)_nrg_11")
_GO_E_STOP, _GO_E_CHARGE = "1", "2"
_GO_E_ONE_PHASE, _GO_E_THREE_PHASES = "1", "2"
_STARTS, _STOPS = r"on|start|charge|fast|now|max.charge", r"off|stop(ped)?|pause|paused|don.?t.charge"


class Charger(NamedTuple):
    name: str
    keys: dict[str, str]
    """Of its driver."""
    phase_keys: dict[str, str]
    """Empty if it cannot switch its phases."""


def find_chargers(inventory: Inventory) -> list[Charger]:
    def takes(entity: str, *options: str) -> bool:
        return entity in inventory.states and set(options) <= set(options_of(inventory.states[entity]))

    found = []
    for match in filter(None, map(_GO_E.fullmatch, sorted(inventory.states))):
        ready, amps = f"binary_sensor.{match[1]}_car_0", f"number.{match[1]}_amp"
        force, phases = f"select.{match[1]}_frc", f"select.{match[1]}_psm"
        if takes(ready) and takes(amps) and takes(force, _GO_E_STOP, _GO_E_CHARGE):
            keys = {"power": match[0], "ready": ready, "steering": "power", "control": amps, "enable": force}
            keys |= {"on_option": _GO_E_CHARGE, "off_option": _GO_E_STOP}
            switching = {"phase_switch": phases, "one_phase": _GO_E_ONE_PHASE, "all_phases": _GO_E_THREE_PHASES}
            can_switch = takes(phases, _GO_E_ONE_PHASE, _GO_E_THREE_PHASES)
            found.append(Charger("go-e", keys, switching if can_switch else {}))
    return found


def start_and_stop(select: State) -> tuple[str | None, str | None]:
    """The options whose names say so."""
    start, stop = (
        next((option for option in options_of(select) if re.fullmatch(words, option, re.IGNORECASE)), None)
        for words in (_STARTS, _STOPS)
    )
    return start, stop
