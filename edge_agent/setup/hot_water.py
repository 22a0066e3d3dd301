"""The questions about a hot water tank."""

from typing import Any

from edge_agent.setup import candidates, heat_pump, ranges
from edge_agent.setup.finder import Finder
from edge_agent.setup.interview import Interview
from edge_agent.setup.questions import LeftOut
from edge_agent.setup.timed_load import ask_run
from hearth_runtime.phrases import phrase

_TEMPERATURE = phrase("The water's temperature")


def seems_to_have_tank(home: Interview) -> bool:
    has, is_served = home.finder.has, home.driver("heating").get("boost")
    has_control = has(candidates.TANK_THERMOSTAT) or has(candidates.TANK_SWITCH)
    return has_control or bool(is_served and has(candidates.TANK_TEMPERATURE))


def ask_tank(home: Interview) -> None:
    finder, pump = home.finder, next((name for name in heat_pump.NAMES if home.driver(name).get("power")), None)
    if pump and home.driver(pump).get("boost") and _ask_if_shared(home, True):
        _ask_behind_contacts(home, pump)
        return
    if not (control := finder.ask(phrase("Its thermostat"), candidates.TANK_THERMOSTAT)):
        if home.ask.confirm(phrase("Does it heat with a heat pump?"), False):
            raise LeftOut
        _ask_element(home)
        return
    driver: dict[str, Any]
    is_near = pump is not None and finder.inventory.closeness(control, home.driver(pump)["control"]) > 0
    if pump and not home.driver(pump).get("boost") and _ask_if_shared(home, is_near):
        rating, driver = _shared_rating(home, pump), _ask_running(finder, control)
    else:
        has_compressor = home.ask.confirm(phrase("Does it heat with a heat pump?"), False)
        driver = {"power": finder.ask(phrase("Its power sensor"), candidates.TANK_POWER, control)}
        rating = {"rated_kw": _ask_kw(home, 0.5 if has_compressor else 2), "cop": 3 if has_compressor else 1}
    driver["temperature"] = heat_pump.ask_thermometer(finder, control, _TEMPERATURE, candidates.TANK_TEMPERATURE)
    low_c, high_c = ranges.thermostat_range_c(finder.chosen[control], finder.inventory.temperature_unit)
    band = ranges.tank_band(low_c, high_c, has_compressor=rating["cop"] > 1)
    _add_tank(home, rating, band, **driver, steering="setpoint", control=control)


def _ask_if_shared(home: Interview, is_likely: bool) -> bool:
    return home.ask.confirm(phrase("Does the same heat pump heat it, behind the same power sensor?"), is_likely)


def _ask_kw(home: Interview, usual: float) -> float:
    return float(home.ask.number(phrase("Its electric power in kW"), usual, 0.1, 50, "kW"))


def _shared_rating(home: Interview, pump: str) -> dict[str, Any]:
    return {"heated_by": pump, "rated_kw": home.device(pump)["rated_kw"], "cop": 3}


def _ask_running(finder: Finder, near: str) -> dict[str, Any]:
    if not (
        entity := finder.ask_if_likely(phrase("Whether it is making hot water"), candidates.MAKING_HOT_WATER, near)
    ):
        return {}
    return {"running": entity, "running_states": candidates.hot_water_states(finder.chosen[entity]) or None}


def _ask_behind_contacts(home: Interview, pump: str) -> None:
    power = home.driver(pump)["power"]
    driver = {"temperature": home.finder.ask_needed(_TEMPERATURE, candidates.TANK_TEMPERATURE, power)}
    driver |= _ask_running(home.finder, power)
    own_c = home.ask.number(phrase("The water temperature that it holds by itself, in °C"), 50, 40, 65, "°C")
    boost_k = home.ask.number(phrase("By how many degrees contact 2 raises the water's"), 5, 1, 20, "°")
    band = ranges.sg_ready_tank_band(own_c, boost_k)
    _add_tank(home, _shared_rating(home, pump), band, **driver, steering="sg_ready", own_c=own_c, boost_k=boost_k)


def _ask_element(home: Interview) -> None:
    finder = home.finder
    control = finder.ask_needed(phrase("The relay that powers its element"), candidates.TANK_SWITCH)
    power = finder.ask_needed(phrase("Its power sensor"), candidates.TANK_POWER, control)
    temperature = finder.ask(_TEMPERATURE, candidates.TANK_TEMPERATURE, control)
    driver = {"power": power, "temperature": temperature, "steering": "relay", "control": control, "wired_to": "mains"}
    rated_kw = _ask_kw(home, 3 if home.region.country in ("GB", "IE") else 2)
    if temperature:
        band = ranges.tank_band(
            0, home.ask.number(phrase("Where its own thermostat stops heating, in °C"), 60, 35, 95, "°C"), False
        )
        _add_tank(home, {"rated_kw": rated_kw, "cop": 1}, band, **driver)
        return
    home.say(phrase("With no thermometer, it gets power for some hours each day. Give it enough to heat a cold tank."))
    is_noon_cheap = home.region.country == "AU" and home.device("solar")
    run = ask_run(home, 3, "09:00-15:00" if is_noon_cheap else "22:00-07:00")
    home.add_device("water", {"kind": "timed_load", "rated_kw": rated_kw, **run}, **driver)


def _add_tank(home: Interview, rating: dict[str, Any], band: ranges.TankBand, **driver: Any) -> None:
    if band.legionella_c is None:
        home.say(
            phrase(
                "It stops at {max_c:g} °C, so the gateway makes no weekly legionella run. "
                "It is kept at {min_c:g} °C or more. Leave any such programme of its own on.",
                max_c=band.max_c,
                min_c=band.min_c,
            )
        )
    tank = {
        "kind": "water_heater",
        **rating,
        "litres": home.ask.number(phrase("How many litres it holds"), 200, 5, 5000, "l", printed="Its litres"),
        **band._asdict(),
        "draws": [{"time": "07:00", "litres": 60}, {"time": "20:00", "litres": 60}],
        "early_minutes": 60,
    }
    home.add_device("water", tank, **driver)
