"""The questions about solar panels and their forecast."""

from typing import Any

from edge_agent.setup import candidates
from edge_agent.setup.battery import ask_shared_inverter
from edge_agent.setup.dialogue import NONE
from edge_agent.setup.feeds import find_pv_forecast
from edge_agent.setup.interview import Interview
from edge_agent.setup.questions import LeftOut
from hearth_runtime.phrases import phrase

_POINTS = {
    "N": phrase("North"),
    "NE": phrase("North-east"),
    "E": phrase("East"),
    "SE": phrase("South-east"),
    "S": phrase("South"),
    "SW": phrase("South-west"),
    "W": phrase("West"),
    "NW": phrase("North-west"),
    NONE: phrase("I do not know"),
}
_BEARINGS = {point: 45 * at for at, point in enumerate(_POINTS) if point != NONE}


def ask_solar(home: Interview) -> None:
    known, battery = (home.inverter.pv, home.inverter.battery.power) if home.inverter else (None, None)
    driver = (
        home.finder.ask_sensors(phrase("Their power"), candidates.PV_POWER, known, battery) if home.has_entities else {}
    )
    if driver.get("power") is None:
        usual = home.driver("battery").get("host")
        if not (
            host := home.ask.text(phrase("The address of their SunSpec inverter"), usual, kind="address", optional=True)
        ):
            raise LeftOut
        driver = {"type": "sunspec", "host": host}
    hint = phrase("The peak power of all panels together, as on the installer's invoice.")
    peak_kw = home.ask.number(phrase("Their rating in kWp"), None, 0.1, 1000, "kWp", hint=hint)
    home.add_device("solar", {"kind": "pv", "peak_kw": peak_kw, **_ask_forecast(home)}, **driver)
    if home.device("battery"):
        ask_shared_inverter(home)


def _ask_forecast(home: Interview) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    if entities := find_pv_forecast(home.finder.inventory):
        names = " and ".join(entities)
        home.say(
            phrase("Their forecast comes from Home Assistant, while that beats the gateway's own."),
            printed=f"  Their forecast comes from {names}, while that beats the gateway's own.",
        )
        keys["forecast"] = entities if len(entities) > 1 else entities[0]
    if "weather" in home.draft.tables and (home.asks_all or not entities):
        question = phrase("For a better forecast, which way do they face")
        printed = f"{question}, such as SW or 225, or {NONE}"
        azimuth = home.ask.text(question, NONE, _bearing, optional=True, options=_POINTS, printed=printed)
        if azimuth is not None:
            keys |= {
                "azimuth": azimuth,
                "tilt": home.ask.number(phrase("Their tilt in degrees from level"), 30, 0, 90, "°"),
            }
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
