"""Which of Home Assistant's entities could play a part, likeliest first."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from edge_agent.drivers.home_assistant.entities import State, domain_of
from edge_agent.drivers.home_assistant.knobs import BUTTONS, NUMBERS, SELECTS, SWITCHES
from edge_agent.drivers.steering.power_level import LEAST_CHARGING_AMPS
from edge_agent.setup.chargers import start_and_stop
from edge_agent.setup.inventory import Inventory, has_value, options_of, range_of, unit_of

_POWER, _DEGREES = ("W", "kW"), ("°C", "°F")
# A Daikin's estimate of its compressor's power is better than a guess from its mode.
_NOT_MEASURED = r"forecast|(?<!compressor )estimat|predict|max|peak|limit|average|apparent|reactive|hearthgrid"
_PHASE = r"\b(l ?[123]|phase ?[123abc])\b"
_GRID = r"grid|\bnetz|\bp1\b|smart ?meter|electricity meter|mains|dsmr|tibber pulse|\b3em\b|\bnet power"
_EXPORT = r"export|feed ?in|einspeis|return|terug|to grid"
_PV = r"\bpv\b|solar|photovolta|zonne"
_BATTERY = r"battery|batterie|batterij|accu|akku|storage|speicher|powerwall"
_GADGET = r"phone|tablet|watch|remote|\bcar\b|vehicle|\bev\b"
_NOT_THE_CHARGE = r"health|\bsoh\b|\bmin|\bmax|limit|target|reserve|humid|factor"
_HEAT_PUMP = r"heat ?pump|w(ae|ä|a)rmepumpe|warmtepomp|air ?con|hvac|heating"
_TANK = r"water|boiler|tank|cylinder|\bdhw\b|immersion|warmwasser"
_CAR = r"wallbox|charger|\bevse\b|\bev\b|\bcar\b|easee|zaptec|zappi|ohme|hypervolt|laadpaal|charging"
_HOT_WATER = r"hot.?water|\bdhw\b|warmwasser|brauchwasser|tapwater"
_POOL = r"pool|zwembad|piscine"
_SG_READY = r"\bsg[ -]?(ready)?[ -]?((contact|kontakt|relay|relais|input|switch) )?"
_PRICE_LISTS = "raw_today", "prices", "prices_today", "data", "rates", "today"


@dataclass(frozen=True)
class Part:
    domains: tuple[str, ...]
    units: tuple[str, ...] = ()
    like: str = ""
    unlike: str = ""
    attributes: tuple[str, ...] = ()
    best: str = ""
    """Among likely entities, one whose id has this comes first."""
    like_nearby: str | None = None
    """Enough of a name for an entity that belongs with one already chosen."""
    is_built_in: bool = False
    """No other device has it for this one, as a plug-in meter may have its power."""
    may_be_mobile: bool = False
    is_of_car: bool = False
    works: Callable[[State], bool] = lambda _: True
    looks_right: Callable[[State], bool] = lambda _: True
    """One that does not can still be chosen."""

    def fits(self, state: State) -> bool:
        has_list = not self.attributes or any(isinstance(state.attributes.get(key), list) for key in self.attributes)
        has_unit = not self.units or unit_of(state) in self.units
        return domain_of(state.entity_id) in self.domains and has_unit and has_list and self.works(state)

    def is_likely(self, state: State, inventory: Inventory, near: str | None = None) -> bool:
        entity = state.entity_id
        name = f"{entity.partition('.')[2]} {state.attributes.get('friendly_name', '')}"
        words = name.lower().replace("_", " ").strip()
        # A button is unknown until it is first pressed.
        is_unpressed = domain_of(entity) in BUTTONS and state.state == "unknown"
        if not (has_value(state) or is_unpressed) or (self.unlike and re.search(self.unlike, words)):
            return False
        if inventory.is_mobile(entity) and not self.may_be_mobile:
            return False
        if not self.looks_right(state) or (self.is_of_car and not inventory.is_of_car(entity)):
            return False
        if near and self.is_built_in and inventory.are_apart(entity, near):
            return False
        if near and self.like_nearby and inventory.closeness(entity, near) and re.search(self.like_nearby, words):
            return True
        return bool(re.search(self.like, words))

    def among(self, states: Iterable[State], inventory: Inventory, near: str | None = None) -> list[State]:
        def rank(state: State) -> tuple[bool, int, bool, str]:
            closeness = inventory.closeness(state.entity_id, near) if near else 0
            return (
                not self.is_likely(state, inventory, near),
                -closeness,
                not re.search(self.best, state.entity_id),
                state.entity_id,
            )

        return sorted(filter(self.fits, states), key=rank)


def _power(like: str, unlike: str = _NOT_MEASURED) -> Part:
    return Part(("sensor",), _POWER, like, f"{unlike}|{_NOT_MEASURED}")


def _goes_both_ways(number: State) -> bool:
    low, high = range_of(number)
    return low < 0 < high


def _can_charge_a_car(number: State) -> bool:
    least = {"A": LEAST_CHARGING_AMPS, "kW": 1, "W": 1000}[unit_of(number)]
    return range_of(number)[1] >= least


def _takes_setpoint(thermostat: State) -> bool:
    """Bit 0 of its features stands for one setpoint. For a room, bit 1 stands for a range."""
    features, is_room = thermostat.attributes.get("supported_features"), domain_of(thermostat.entity_id) == "climate"
    modes = thermostat.attributes.get("hvac_modes")
    if isinstance(modes, list) and not any(mode in modes for mode in ("heat", "cool", "heat_cool")):
        return False
    low, high = range_of(thermostat, "min_temp", "max_temp")
    return low < high and (not isinstance(features, int) or bool(features & (0b11 if is_room else 0b1)))


def hot_water_states(status: State) -> list[str]:
    return [option for option in options_of(status) if re.search(_HOT_WATER, option.lower().replace("_", " "))]


def _can_tell_hot_water(state: State) -> bool:
    if domain_of(state.entity_id) == "sensor":
        return bool(hot_water_states(state))
    return bool(re.search(_HOT_WATER, state.entity_id.replace("_", " ")))


GRID_POWER = _power(_GRID, f"{_EXPORT}|production|{_PHASE}")
GRID_EXPORT = replace(_power(f"{_EXPORT}|meter.*production", _PHASE), is_built_in=True)
PRICES = Part(
    ("sensor", "event"),
    like="price|nord ?pool|rates|entso|epex",
    unlike="export|next day|previous|octopus energy gas",
    attributes=_PRICE_LISTS,
)
OUTDOOR = Part(("sensor",), _DEGREES, r"outdoor|outside|au(ss|ß)en|buiten|\bute")
PV_POWER = _power(_PV)
BATTERY_POWER = _power(_BATTERY, "discharg")
BATTERY_DISCHARGE = replace(_power(f"({_BATTERY}).*discharg"), is_built_in=True)
BATTERY_SOC = Part(
    ("sensor",),
    ("%",),
    f"(home|house|inverter) ({_BATTERY})",
    f"{_GADGET}|{_NOT_THE_CHARGE}",
    like_nearby=rf"\bso[ce]\b|state of|charge|lade|level|{_BATTERY}",
    is_built_in=True,
)
BATTERY_CONTROL = Part(NUMBERS, _POWER, _BATTERY, "grid|export", is_built_in=True, works=_goes_both_ways)
BATTERY_ENABLE = Part(SWITCHES, like=f"({_BATTERY}).*(remote|control|manual|external|enable)", is_built_in=True)
ROOM_THERMOSTAT = Part(("climate",), unlike=_TANK, works=_takes_setpoint)
ROOM_TEMPERATURE = Part(
    ("sensor",),
    _DEGREES,
    "room|indoor|inside|lounge|raum|zimmer|innen",
    rf"{_TANK}|target|setpoint|soll|bath|\bbad",
    best="living|lounge|wohn",
)
HEAT_PUMP_POWER = replace(_power(_HEAT_PUMP, "thermal|thermisch|output"), like_nearby="compressor")
SG_READY_BLOCK = Part(SWITCHES, like=rf"{_SG_READY}([1a]\b|block|sperr)|\bevu\b")
SG_READY_BOOST = Part(SWITCHES, like=rf"{_SG_READY}([2b]\b|boost|anheb)")
MAKING_HOT_WATER = Part(
    ("binary_sensor", "sensor"),
    like=rf"({_HEAT_PUMP}).*({_HOT_WATER}|status|state|mode|betrieb)",
    unlike="enabled|allowed|boost|eco|circulation|zirkulation|error|fault|comfort|disinfect",
    works=_can_tell_hot_water,
)
PUMP_SWITCH = Part(SWITCHES, like=rf"({_POOL}).*(pump|pomp|filt)", unlike="heat|light|wärme|boost")
PUMP_POWER = _power(rf"({_POOL}).*(pump|pomp|filt)", "heat|light|wärme")
DIMMING = Part(
    ("binary_sensor", "input_boolean", "sensor", *NUMBERS),
    like=r"14 ?a\b|steuerbox|dimmsignal|\blpc\b",
    works=lambda state: unit_of(state) in _POWER or domain_of(state.entity_id) in ("binary_sensor", "input_boolean"),
)
TANK_THERMOSTAT = Part(("water_heater",), works=_takes_setpoint)
TANK_SWITCH = Part(SWITCHES, like=_TANK, unlike=f"watering|valve|leak|{_POOL}", best="immersion|element|heizstab")
TANK_POWER = _power(_TANK, "thermal|output")
TANK_TEMPERATURE = Part(("sensor",), _DEGREES, _TANK, f"target|setpoint|soll|flow|return|{_POOL}")
CAR_POWER = replace(_power(_CAR, rf"{_BATTERY}|{_PHASE}|{_PV}|grid|\bn$"), may_be_mobile=True)
CAR_PLUGGED = Part(("binary_sensor", "input_boolean"), like=f"({_CAR}).*(plug|connect|cable)", may_be_mobile=True)
CAR_CURRENT = Part(
    NUMBERS,
    ("A", *_POWER),
    _CAR,
    rf"{_BATTERY}|\bmin|absolute|offset|surplus|threshold",
    like_nearby="current",
    may_be_mobile=True,
    works=_can_charge_a_car,
)
# A charger's name is in all of its switches, so the switch's own name must say that it starts the charging.
CAR_ENABLE = Part(
    SWITCHES,
    like=f"({_CAR})( (is )?enabled?| control| switch)?$|(enable|allow|start) charge$",
    unlike=f"plug|connect|cable|lock|smart|schedul|{_PV}|{_BATTERY}",
    is_built_in=True,
    may_be_mobile=True,
)
CAR_SELECT = replace(
    CAR_ENABLE,
    domains=SELECTS,
    like=f"({_CAR}).*(charge mode|charging mode|force|control)",
    works=lambda select: len(options_of(select)) > 1,
    looks_right=lambda select: None not in start_and_stop(select),
)
CAR_START = replace(CAR_ENABLE, domains=BUTTONS, like=rf"({_CAR}).*\b(start|resume)")
CAR_STOP = replace(CAR_ENABLE, domains=BUTTONS, like=rf"({_CAR}).*\b(stop|pause)")
CAR_SOC = Part(
    ("sensor",),
    ("%",),
    rf"\bsoc\b|state of charge|ladezustand|{_BATTERY}",
    f"{_NOT_THE_CHARGE}|12 ?v|arrival|fuel",
    may_be_mobile=True,
    is_of_car=True,
)


def phase_current(phase: int) -> Part:
    """An inverter has phases too, so the name or the device must be the meter's."""
    like = rf"\b(l ?{phase}|phase ?[{phase}{'abc'[phase - 1]}])\b"
    unlike = f"{_CAR}|{_PV}|{_EXPORT}|inverter|on.grid|back.?up|load|power|{_NOT_MEASURED}"
    return Part(("sensor",), ("A", *_POWER), f"({_GRID}|meter).*{like}", unlike, like_nearby=like, is_built_in=True)
