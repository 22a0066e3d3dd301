"""Which of Home Assistant's entities could play a part, likeliest first."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from edge_agent.drivers.home_assistant.entities import State
from edge_agent.drivers.home_assistant.table import NUMBERS, SWITCHES, domain_of

_POWER = ("W", "kW")
_NOT_MEASURED = r"forecast|estimat|predict|max|peak|limit|average|apparent|reactive|hearthgrid"
_PHASE = r"\b(l ?[123]|phase ?[123abc])\b"
_GRID = r"grid|\bnetz|\bp1\b|smart ?meter|electricity meter|mains|dsmr|tibber pulse|\b3em\b|\bnet power"
_EXPORT = r"export|feed ?in|einspeis|return|terug|to grid"
_PV = r"\bpv\b|solar|photovolta|zonne"
_BATTERY = r"battery|batterie|batterij|accu|akku|storage|speicher|powerwall"
_GADGET = r"phone|tablet|watch|remote|\bcar\b|vehicle|\bev\b|battery level"
_HEAT_PUMP = r"heat ?pump|w(ae|ä|a)rmepumpe|warmtepomp|air ?con|hvac|heating"
_TANK = r"water|boiler|tank|cylinder|\bdhw\b|immersion|warmwasser"
_CAR = r"wallbox|charger|\bevse\b|\bev\b|\bcar\b|easee|zaptec|laadpaal|charging"
_PRICE_LISTS = "raw_today", "prices", "prices_today", "data", "rates", "today"


@dataclass(frozen=True)
class Part:
    domains: tuple[str, ...]
    units: tuple[str, ...] = ()
    like: str = ""
    unlike: str = ""
    attributes: tuple[str, ...] = ()

    def fits(self, state: State) -> bool:
        has_list = not self.attributes or any(isinstance(state.attributes.get(key), list) for key in self.attributes)
        has_unit = not self.units or state.attributes.get("unit_of_measurement") in self.units
        return domain_of(state.entity_id) in self.domains and has_unit and has_list

    def is_likely(self, state: State) -> bool:
        name = f"{state.entity_id.partition('.')[2]} {state.attributes.get('friendly_name', '')}"
        words = name.lower().replace("_", " ")
        is_unlike = self.unlike and re.search(self.unlike, words)
        return bool(re.search(self.like, words)) and not is_unlike and state.state != "unavailable"

    def among(self, states: Iterable[State]) -> list[State]:
        return sorted(filter(self.fits, states), key=lambda state: (not self.is_likely(state), state.entity_id))


def _power(like: str, unlike: str = _NOT_MEASURED) -> Part:
    return Part(("sensor",), _POWER, like, f"{unlike}|{_NOT_MEASURED}")


GRID_POWER = _power(_GRID, f"{_EXPORT}|production|{_PHASE}")
GRID_EXPORT = _power(f"{_EXPORT}|meter.*production", _PHASE)
PRICES = Part(
    ("sensor", "event"),
    like="price|nord ?pool|rates|entso|epex",
    unlike="export|next day|previous",
    attributes=_PRICE_LISTS,
)
OUTDOOR = Part(("sensor",), ("°C", "°F"), r"outdoor|outside|au(ss|ß)en|buiten|\bute")
PV_POWER = _power(_PV)
BATTERY_POWER = _power(_BATTERY, "discharg")
BATTERY_DISCHARGE = _power(f"({_BATTERY}).*discharg")
BATTERY_SOC = Part(
    ("sensor",), ("%",), rf"\bsoc\b|state of charge|ladestand|(home|house|inverter) ({_BATTERY})", _GADGET
)
BATTERY_CONTROL = Part(NUMBERS, _POWER, _BATTERY)
BATTERY_ENABLE = Part(SWITCHES, like=_BATTERY)
ROOM_THERMOSTAT = Part(("climate",), unlike=_TANK)
HEAT_PUMP_POWER = _power(_HEAT_PUMP)
TANK_THERMOSTAT = Part(("water_heater",))
TANK_SWITCH = Part(SWITCHES, like=_TANK)
TANK_POWER = _power(_TANK)
TANK_TEMPERATURE = Part(("sensor",), ("°C", "°F"), _TANK)
CAR_POWER = _power(_CAR, _BATTERY)
CAR_PLUGGED = Part(("binary_sensor", "input_boolean"), like=f"({_CAR}).*(plug|connect|cable)")
CAR_CURRENT = Part(NUMBERS, ("A", *_POWER), _CAR)
CAR_ENABLE = Part(SWITCHES, like=_CAR, unlike="plug|connect|cable|lock")


def phase_current(phase: int) -> Part:
    like = rf"\b(l ?{phase}|phase ?[{phase}{'abc'[phase - 1]}])\b"
    return Part(("sensor",), ("A", *_POWER), like, f"{_CAR}|{_PV}|{_EXPORT}|inverter|power|{_NOT_MEASURED}")
