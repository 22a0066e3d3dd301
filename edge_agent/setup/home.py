"""The questions about the home as a whole: its Home Assistant, its place, its connection to the grid and its broker."""

from contextlib import closing, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import typer
from pydantic import TypeAdapter, ValidationError

from edge_agent.drivers.home_assistant.api import Api, temperature_unit
from edge_agent.drivers.mqtt.bus import Topic
from edge_agent.drivers.readings import NoReading
from edge_agent.setup import candidates
from edge_agent.setup.draft import Draft
from edge_agent.setup.interview import Interview
from edge_agent.setup.inventory import Inventory, read_inventory
from edge_agent.setup.questions import (
    NONE,
    Finder,
    ask,
    ask_as,
    ask_count,
    ask_number,
    ask_secret,
    choose,
    heading,
)
from edge_agent.setup.region import Region, find_region
from energy_data.home_assistant import HomeAssistant
from hearth_runtime.addresses import BrokerAddress
from hearth_runtime.errors import InputError
from hearth_runtime.settings import HttpUrl, ZoneName

_USUAL_URL = HomeAssistant.model_fields["url"].default
_METERS = {"dsmr": "A smart meter's P1 port, by cable", "shelly": "A Shelly three-phase meter, over MQTT"}


def ask_home_assistant(draft: Draft) -> tuple[Finder, dict[str, Any]]:
    """Its entities and its configuration, both empty if there is none."""
    heading("Home Assistant")
    url, urls = _USUAL_URL, TypeAdapter(HttpUrl)

    def check(text: str) -> str:
        return urls.validate_python(text if "://" in text else f"http://{text}")

    while url := ask(f"Its address, or {NONE}", url, check, optional=True):
        token = ask_secret("A long-lived access token (in Home Assistant: your profile, Security)")
        try:
            with closing(Api(HomeAssistant.model_validate({"url": url, "token": token}))) as api:
                config = api.get("config")
                inventory = read_inventory(api, temperature_unit(config, url))
        except (NoReading, InputError, ValidationError) as error:
            typer.echo(f"  {error}".replace("home_assistant.url", "the address"))
            continue
        typer.echo(f"  Found {len(inventory.states)} entities.")
        if not inventory.knows_devices:
            typer.echo("  They are matched by name alone. An administrator's token would also tell their devices.")
        draft.add("home_assistant", url=url, token=draft.secret("home-assistant-token", token))
        return Finder(inventory), config
    return Finder(Inventory()), {}


def ask_place(draft: Draft, config: dict[str, Any]) -> Region:
    heading("Place")
    draft.add("", timezone=ask_as("Time zone", config.get("time_zone") or _system_zone(), ZoneName))
    if typer.confirm("Fetch the weather from Open-Meteo? It gets your place to about a kilometre", True):
        place = {key: config.get(key) for key in ("latitude", "longitude")}
        if None in place.values():
            place = {
                "latitude": ask_number("Latitude", None, -90, 90),
                "longitude": ask_number("Longitude", None, -180, 180),
            }
        draft.add("weather", **{key: round(float(degrees or 0), 2) for key, degrees in place.items()})
    return find_region(draft.tables[""]["timezone"], config | draft.tables.get("weather", {}))


def ask_grid(home: Interview) -> None:
    draft, finder, inverter = home.draft, home.finder, home.inverter
    heading("The connection to the grid")
    phases = ask_count("How many phases does it have", home.region.usual_phases, 3)
    fuse_a = ask_number(f"The main fuse in amperes, or {NONE}", None, 6, 1000, optional=True)
    volts = 120 if home.region.zone.startswith("America/") and phases == 2 else None
    draft.add("grid", phases=phases, fuse_a=fuse_a, volts=volts)
    known, battery = (inverter.grid, inverter.battery.power) if inverter else (None, None)
    question = "Power at the main meter"
    meter = finder.ask_sensors(question, candidates.GRID_POWER, known, battery) if home.has_entities else {}
    if (power := meter.get("power")) is None:
        _ask_meter(draft)
        return
    if not known or power != known.power:
        question = "Export, if that sensor does not go negative for it"
        meter["power_out"] = finder.ask_if_likely(question, candidates.GRID_EXPORT, power)
    currents = _ask_currents(finder, phases, power) if fuse_a and phases > 1 else None
    draft.add("drivers.grid", type="home_assistant", **meter, currents=currents)


def _ask_currents(finder: Finder, phases: int, power: str) -> list[str] | None:
    """All of them, or none."""
    parts = [candidates.phase_current(phase) for phase in range(1, phases + 1)]
    currents = [entity for part in parts if (entity := finder.likeliest(part, power))]
    if len(set(currents)) == phases:
        typer.echo("\n".join(["The current on each phase:", *(f"  {finder.described(each)}" for each in currents)]))
        if typer.confirm("  Are those the main meter's?", True):
            finder.take(*currents)
            return currents
    currents = []
    for phase, part in enumerate(parts, start=1):
        if (entity := finder.ask(f"Current on phase {phase}", part, power)) is None:
            return None
        currents.append(entity)
    return currents


def _ask_meter(draft: Draft) -> None:
    if choose("How is the main meter read", _METERS, "dsmr") == "dsmr":
        ports = sorted(map(str, Path("/dev/serial/by-id").glob("*")))
        draft.add("drivers.grid", type="dsmr", port=ask("Its port", ports[0] if ports else "/dev/ttyUSB0", str))
    else:
        draft.add("drivers.grid", type="shelly", topic=ask_as("Its MQTT prefix", None, Topic), invert=False)


def ask_broker(draft: Draft, config: dict[str, Any]) -> None:
    is_needed = any(keys.get("type") in ("shelly", "evcc") for keys in draft.tables.values())
    if not is_needed and not config:
        return
    heading("MQTT")
    usual = None
    if "mqtt" in config.get("components", ()):
        usual = str(BrokerAddress(urlsplit(draft.tables["home_assistant"]["url"]).hostname or ""))

    def check(text: str) -> str:
        return str(BrokerAddress.parse(text if "://" in text else f"mqtt://{text}"))

    question = "Your broker" + ("" if is_needed else f", to show the gateway in Home Assistant, or {NONE}")
    if broker := ask(question, usual or (None if is_needed else NONE), check, optional=not is_needed):
        draft.add("mqtt", broker=broker)
        if user := ask_as(f"Its user name, or {NONE}", NONE, str, optional=True):
            draft.add("mqtt", username=user, password=draft.secret("mqtt-password", ask_secret("Its password")))


def _system_zone() -> str | None:
    with suppress(OSError):
        return str(Path("/etc/localtime").readlink()).partition("zoneinfo/")[2] or None
    return None
