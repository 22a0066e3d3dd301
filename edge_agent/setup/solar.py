"""The questions about solar panels and their forecast."""

from typing import Any

import typer

from edge_agent.setup import candidates
from edge_agent.setup.battery import ask_shared_inverter
from edge_agent.setup.feeds import find_pv_forecast
from edge_agent.setup.interview import Interview
from edge_agent.setup.questions import NONE, LeftOut, ask, ask_as, ask_number

_BEARINGS = {point: 45 * at for at, point in enumerate(("N", "NE", "E", "SE", "S", "SW", "W", "NW"))}


def ask_solar(home: Interview) -> None:
    known, battery = (home.inverter.pv, home.inverter.battery.power) if home.inverter else (None, None)
    driver = home.finder.ask_sensors("Their power", candidates.PV_POWER, known, battery) if home.has_entities else {}
    if driver.get("power") is None:
        usual = home.driver("battery").get("host", NONE)
        if not (host := ask_as(f"The address of their SunSpec inverter, or {NONE}", usual, str, optional=True)):
            raise LeftOut
        driver = {"type": "sunspec", "host": host}
    peak_kw = ask_number("Their rating in kWp", None, 0.1, 1000)
    home.add_device("solar", {"kind": "pv", "peak_kw": peak_kw, **_ask_forecast(home)}, **driver)
    if home.device("battery"):
        ask_shared_inverter(home.draft, home.inverter)


def _ask_forecast(home: Interview) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    if entities := find_pv_forecast(home.finder.inventory):
        typer.echo(f"  Their forecast comes from {' and '.join(entities)}, while that beats the gateway's own.")
        keys["forecast"] = entities if len(entities) > 1 else entities[0]
    if "weather" in home.draft.tables and (home.asks_all or not entities):
        question = f"For a better forecast, which way do they face, such as SW or 225, or {NONE}"
        if (azimuth := ask(question, NONE, _bearing, optional=True)) is not None:
            keys |= {"azimuth": azimuth, "tilt": ask_number("Their tilt in degrees from level", 30, 0, 90)}
    return keys


def _bearing(text: str) -> int:
    point = text.upper().replace("-", "").replace(" ", "")
    for word in "NORTH", "EAST", "SOUTH", "WEST":
        point = point.replace(word, word[0])
    if (digits := point.removesuffix("°")).isdecimal() and int(digits) <= 360:
        return int(digits)
    if point not in _BEARINGS:
        raise ValueError(f"Give one of {', '.join(_BEARINGS)}, a compass bearing from 0 to 360, or {NONE}")
    return _BEARINGS[point]
