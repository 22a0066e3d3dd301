"""The questions about the home as a whole: its place, its connection to the grid and its broker."""

from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from edge_agent.setup import candidates, topics
from edge_agent.setup.draft import Draft
from edge_agent.setup.interview import Interview
from edge_agent.setup.questions import Questions
from edge_agent.setup.region import Region, find_region
from hearth_runtime.addresses import BrokerAddress, Topic
from hearth_runtime.phrases import phrase
from hearth_runtime.settings import ZoneName

_METERS = {
    "dsmr": phrase("A smart meter's P1 port, by cable"),
    "shelly": phrase("A Shelly three-phase meter, over MQTT"),
}


def ask_place(ask: Questions, draft: Draft, config: dict[str, Any]) -> Region:
    ask.dialogue.begin(topics.PLACE)
    usual, hint = config.get("time_zone") or _system_zone(), phrase("Such as Europe/Berlin.")
    draft.add("", timezone=ask.typed(phrase("Time zone"), usual, ZoneName, example="UTC", hint=hint))
    if ask.confirm(phrase("Fetch the weather from Open-Meteo? It gets your place to about a kilometre"), True):
        place = {key: config.get(key) for key in ("latitude", "longitude")}
        if None in place.values():
            place = {
                "latitude": ask.number(phrase("Latitude"), None, -90, 90),
                "longitude": ask.number(phrase("Longitude"), None, -180, 180),
            }
        draft.add("weather", **{key: round(float(degrees or 0), 2) for key, degrees in place.items()})
    return find_region(draft.tables[""]["timezone"], config | draft.tables.get("weather", {}))


def ask_grid(home: Interview) -> None:
    draft, finder, inverter = home.draft, home.finder, home.inverter
    home.begin(topics.GRID)
    hint = phrase("There is usually one main fuse for each.")
    phases = home.ask.count(phrase("How many phases does it have"), home.region.usual_phases, 3, hint=hint)
    hint = phrase("It is on your contract, or by the meter. If you leave this empty, the fuse is not guarded.")
    fuse_a = home.ask.number(phrase("The main fuse in amperes"), None, 6, 1000, "A", optional=True, hint=hint)
    volts = 120 if home.region.zone.startswith("America/") and phases == 2 else None
    draft.add("grid", phases=phases, fuse_a=fuse_a, volts=volts)
    known, battery = (inverter.grid, inverter.battery.power) if inverter else (None, None)
    question = phrase("Power at the main meter")
    meter = finder.ask_sensors(question, candidates.GRID_POWER, known, battery) if home.has_entities else {}
    if (power := meter.get("power")) is None:
        _ask_meter(home.ask, draft)
        return
    if not known or power != known.power:
        question = phrase("Export, if that sensor does not go negative for it")
        meter["power_out"] = finder.ask_if_likely(question, candidates.GRID_EXPORT, power)
    currents = _ask_currents(home, phases, power) if fuse_a and phases > 1 else None
    draft.add("drivers.grid", type="home_assistant", **meter, currents=currents)


def _ask_currents(home: Interview, phases: int, power: str) -> list[str] | None:
    """All of them, or none."""
    finder = home.finder
    parts = [candidates.phase_current(phase) for phase in range(1, phases + 1)]
    currents = [entity for part in parts if (entity := finder.likeliest(part, power))]
    if len(set(currents)) == phases:
        words, question = phrase("The current on each phase:"), phrase("Are those the main meter's?")
        home.say(words, *map(finder.described, currents), printed=words)
        if home.ask.confirm(question, True, printed=f"  {question}"):
            finder.take(*currents)
            return currents
    currents = []
    for phase, part in enumerate(parts, start=1):
        if (entity := finder.ask(phrase("Current on phase {phase}", phase=phase), part, power)) is None:
            return None
        currents.append(entity)
    return currents


def _ask_meter(ask: Questions, draft: Draft) -> None:
    if ask.choose(phrase("How is the main meter read"), _METERS, "dsmr") == "dsmr":
        ports = sorted(map(str, Path("/dev/serial/by-id").glob("*")))
        draft.add("drivers.grid", type="dsmr", port=ask.text(phrase("Its port"), ports[0] if ports else "/dev/ttyUSB0"))
    else:
        draft.add(
            "drivers.grid",
            type="shelly",
            topic=ask.typed(phrase("Its MQTT prefix"), None, Topic, example="meter"),
            invert=False,
        )


def ask_broker(ask: Questions, draft: Draft, config: dict[str, Any]) -> None:
    is_needed = any(keys.get("type") in ("shelly", "evcc") for keys in draft.tables.values())
    if not is_needed and not config:
        return
    ask.dialogue.begin(topics.MQTT)
    usual = None
    if "mqtt" in config.get("components", ()):
        usual = str(BrokerAddress(urlsplit(draft.tables["home_assistant"]["url"]).hostname or ""))

    def check(text: str) -> str:
        return str(BrokerAddress.parse(text if "://" in text else f"mqtt://{text}"))

    question = phrase("Your broker") if is_needed else phrase("Your broker, to show the gateway in Home Assistant")
    if broker := ask.text(question, usual, check, "address", optional=not is_needed):
        draft.add("mqtt", broker=broker)
        if user := ask.text(phrase("Its user name"), None, optional=True):
            password = ask.secret(phrase("Its password"))
            draft.add("mqtt", username=user, password=draft.secret("mqtt-password", password))


def _system_zone() -> str | None:
    with suppress(OSError):
        return str(Path("/etc/localtime").readlink()).partition("zoneinfo/")[2] or None
    return None
