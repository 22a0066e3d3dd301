"""The questions about a heat pump or an air conditioner."""

from datetime import UTC, datetime
from typing import Any

from edge_agent.setup import candidates, ranges
from edge_agent.setup.finder import Finder
from edge_agent.setup.interview import Interview
from edge_agent.setup.inventory import number_in
from edge_agent.setup.questions import LeftOut
from hearth_runtime.phrases import phrase

NAMES = "heating", "cooling", "heat_pump"
_NARROWEST_BAND_K = 0.5
_WAYS = {
    "setpoint": phrase("By its thermostat in Home Assistant"),
    "sg_ready": phrase("By two relays on its SG-Ready contacts"),
}


def seems_to_have_heat_pump(home: Interview) -> bool:
    return home.finder.has(candidates.ROOM_THERMOSTAT) or _has_contacts(home.finder)


def ask_heat_pump(home: Interview) -> None:
    finder, way = home.finder, "sg_ready" if _has_contacts(home.finder) else "setpoint"
    if home.asks_all or finder.has(candidates.ROOM_THERMOSTAT) == _has_contacts(finder):
        way = home.ask.choose(phrase("How is it steered"), _WAYS, way)
    pump, driver = _ask_sg_ready(home) if way == "sg_ready" else _ask_thermostat(home)
    name = "heat_pump" if pump.get("reversible") else f"{pump['mode']}ing"
    home.add_device(name, {"kind": "heat_pump", **pump}, **driver)
    if outdoor := finder.ask(phrase("The temperature outdoors"), candidates.OUTDOOR):
        home.draft.add("drivers.outdoor", type="home_assistant", temperature=outdoor)


def ask_thermometer(finder: Finder, thermostat: str, question: str, part: candidates.Part) -> str | None:
    """For a thermostat that shows no temperature."""
    if number_in(finder.chosen[thermostat], "current_temperature") is not None:
        return None
    return finder.ask_needed(question, part, thermostat)


def _has_contacts(finder: Finder) -> bool:
    return finder.has(candidates.SG_READY_BLOCK) and finder.has(candidates.SG_READY_BOOST)


def _ask_sg_ready(home: Interview) -> tuple[dict[str, Any], dict[str, Any]]:
    finder = home.finder
    block = finder.ask_needed(phrase("The relay on contact 1, which blocks it"), candidates.SG_READY_BLOCK)
    boost = finder.ask_needed(phrase("The relay on contact 2, which has it heat more"), candidates.SG_READY_BOOST)
    power = finder.ask_needed(phrase("Its power sensor"), candidates.HEAT_PUMP_POWER)
    temperature = finder.ask_needed(phrase("The room's temperature"), candidates.ROOM_TEMPERATURE, power)
    rating = _ask_rating(home)
    own_c = home.ask.number(phrase("The room temperature that it holds by itself, in °C"), 21, 12, 28, "°C")
    boost_k = home.ask.number(
        phrase("By how many degrees contact 2 raises that, as set on the heat pump"), 2, 0.5, 6, "°"
    )
    band = _ask_band(home, (own_c - 1, own_c + boost_k), 10, own_c, 35, heats=True)
    steering = {"steering": "sg_ready", "control": block, "boost": boost, "own_c": own_c, "boost_k": boost_k}
    return {"mode": "heat", **rating, **band}, {"power": power, "temperature": temperature, **steering}


def _ask_thermostat(home: Interview) -> tuple[dict[str, Any], dict[str, Any]]:
    finder = home.finder
    thermostat = finder.chosen[control := finder.ask_needed(phrase("Its thermostat"), candidates.ROOM_THERMOSTAT)]
    low_c, high_c = ranges.thermostat_range_c(thermostat, finder.inventory.temperature_unit)
    low_c, high_c = max(low_c, 10), min(high_c, 35)
    if low_c > (highest_min_c := min(high_c - _NARROWEST_BAND_K, 30)):
        home.say(phrase("That thermostat cannot be set to a room's temperatures."))
        raise LeftOut
    temperature = ask_thermometer(finder, control, phrase("The room's temperature"), candidates.ROOM_TEMPERATURE)
    power = finder.ask(phrase("Its power sensor"), candidates.HEAT_PUMP_POWER, control)
    seasonal = "cool" if home.region.is_summer(datetime.now(UTC).date()) else "heat"
    if is_reversible := ranges.is_reversible(thermostat):
        home.say(phrase("It is steered while it is set to heat or to cool. The gateway never changes its mode."))
    mode = ranges.thermostat_mode(thermostat) or (
        seasonal
        if is_reversible
        else home.ask.choose(
            phrase("What is it used for"), {"heat": phrase("Heating"), "cool": phrase("Cooling")}, seasonal
        )
    )
    pump = {"mode": mode, "reversible": is_reversible or None, **_ask_rating(home)}
    usual_c = (20, 25) if is_reversible else (20, 23) if mode == "heat" else (22, 25)
    band = _ask_band(home, usual_c, low_c, highest_min_c, high_c, heats=is_reversible or mode == "heat")
    return pump | band, {"power": power, "temperature": temperature, "steering": "setpoint", "control": control}


def _ask_rating(home: Interview) -> dict[str, Any]:
    rated_kw = home.ask.number(phrase("Its highest electric power in kW"), 2.5, 0.1, 100, "kW")
    return {"rated_kw": rated_kw, "cop": 3.5, "cop_follows_outdoor": True}


def _ask_band(
    home: Interview, usual_c: tuple[float, float], low_c: float, highest_min_c: float, high_c: float, heats: bool
) -> dict[str, Any]:
    min_c = home.ask.within(phrase("The coldest that the home may be, in °C"), usual_c[0], low_c, highest_min_c, "°C")
    max_c = home.ask.within(
        phrase("The warmest that it may be, in °C"),
        max(usual_c[1], min_c + 1),
        min_c + _NARROWEST_BAND_K,
        high_c,
        "°C",
        printed="The warmest",
    )
    band: dict[str, Any] = {"min_c": min_c, "max_c": max_c, "comfort_margin_k": 0.2}
    if (
        heats
        and (night_c := home.ask.number(phrase("The coldest from 23:00 to 6:00"), min_c, low_c, min_c, "°C")) < min_c
    ):
        band["comfort"] = [{"start": "23:00", "end": "06:00", "min_c": night_c}]
    return band
