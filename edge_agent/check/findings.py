"""All that can be found out about a home without switching anything."""

import time
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

from pydantic import ValidationError

from edge_agent.check.devices import Held, device_findings
from edge_agent.check.finding import Finding
from edge_agent.check.mode_calls import mode_findings
from edge_agent.check.ownership import ownership_findings
from edge_agent.check.ranges import range_findings
from edge_agent.cycle.clock_watch import ClockWatch
from edge_agent.devices.capabilities import OwnModel
from edge_agent.drivers.control.home import FIRST_READINGS_SECONDS, HomeDrivers
from edge_agent.drivers.control.journal import Journal
from edge_agent.drivers.home_assistant.api import Api, temperature_unit
from edge_agent.drivers.home_assistant.table import CONNECTION, entities_of
from edge_agent.drivers.mqtt.bus import Bus
from edge_agent.drivers.readings import NoReading
from edge_agent.forecast.pv_choice import PvChoice
from edge_agent.home.feeds import HomeFeeds
from edge_agent.home.settings import HomeSettings
from edge_agent.setup.inventory import Inventory, read_inventory
from edge_agent.store import Store
from hearth_runtime.errors import InputError
from hearth_runtime.secret import without_secrets
from hearth_runtime.slots import slot_of, system_clock
from hearth_runtime.sqlite.data_dir import is_claimed

_BROKER_SECONDS = 5


def findings(
    home: HomeSettings, devices: HomeDrivers, feeds: HomeFeeds, store: Store, data_dir: Path
) -> Iterator[Finding]:
    """`devices` have been started with no data directory, so they send nothing."""
    for found in _findings(home, devices, feeds, store, data_dir):
        yield found._replace(words=without_secrets(found.words))


def _findings(
    home: HomeSettings, devices: HomeDrivers, feeds: HomeFeeds, store: Store, data_dir: Path
) -> Iterator[Finding]:
    for subject, is_well, words in feeds.check(system_clock()):
        yield Finding("ok" if is_well else "FAIL", subject, words)
    for name in home.forecast_arrays:
        yield Finding("ok", name, PvChoice(name, home, store, feeds.pv).verdict(slot_of(system_clock())).words)
    devices.wait_for_readings(FIRST_READINGS_SECONDS)
    inventory = None
    try:
        inventory = _inventory(home, devices)
    except (NoReading, ValidationError) as error:
        cause = error if isinstance(error, NoReading) else "its list of entities cannot be read"
        yield Finding("note", "home_assistant", f"calls, ranges and whose each entity is were not checked: {cause}")
    if inventory and not inventory.knows_devices:
        words = "only an administrator's token may ask for each entity's device, so they are told apart by their names"
        yield Finding("note", "home_assistant", words)
    if (journal := Journal(data_dir)).fault:
        yield Finding("FAIL", "steering", journal.fault)
    misfits, held = settings_findings(home, devices, inventory), Held(journal.holds, is_claimed(data_dir))
    yield from device_findings(home, devices, feeds.weather is not None, misfits, held)
    for name, device in home.having(lambda d: d.own_model).items():
        yield _try_bundle(name, device)
    if home.mqtt:
        yield _try_broker(Bus(home.mqtt, time.monotonic))
    if doubt := ClockWatch(store, devices.site.reference_time).doubt(system_clock()):
        yield Finding("FAIL", "clock", doubt.removeprefix("clock: "))


def settings_findings(home: HomeSettings, devices: HomeDrivers, inventory: Inventory | None) -> list[Finding]:
    """Where the settings do not fit the entities and devices that they name."""
    calls = mode_findings(home, inventory) if inventory else ()
    inventory = inventory or Inventory()
    return [*ownership_findings(home, inventory), *calls, *range_findings(home, devices, inventory)]


def _inventory(home: HomeSettings, devices: HomeDrivers) -> Inventory | None:
    """Home Assistant is asked only once it has answered, since each refused token counts as a failed sign-in."""
    if home.home_assistant is None or CONNECTION not in devices.site.connections:
        return None
    entities = entities_of(devices.site)
    for entity in entities.watched:
        with suppress(NoReading):
            entities.text(entity)
            break
    else:
        return None
    with closing(Api(home.home_assistant)) as api:
        return read_inventory(api, temperature_unit(api.get("config"), api.url))


def _try_bundle(name: str, device: OwnModel) -> Finding:
    try:
        manifest = device.load_model().manifest
    except InputError as error:
        return Finding("FAIL", name, f"{error}. `hearth-aggregator train-device` writes a bundle")
    return Finding("ok", name, f"its bundle {manifest.name} was trained on {manifest.trained_at:%Y-%m-%d}")


def _try_broker(bus: Bus) -> Finding:
    untried, deadline = bus.fault, time.monotonic() + _BROKER_SECONDS
    bus.start()
    while bus.fault == untried and time.monotonic() < deadline:
        time.sleep(0.05)
    fault = bus.fault
    bus.stop()
    return Finding("FAIL", "mqtt", fault) if fault else Finding("ok", "mqtt", f"connected to {bus.address}")
