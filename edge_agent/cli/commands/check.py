"""`hearth-edge check`."""

import logging
import sqlite3
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, NamedTuple

import typer
from rich.console import Console
from rich.text import Text

from edge_agent.cycle.gateway import Gateway
from edge_agent.devices.capabilities import OwnModel
from edge_agent.drivers.control.home import HomeDrivers
from edge_agent.drivers.mqtt.bus import Bus
from edge_agent.drivers.readings import IDLE_KW, PHASE_ROLES, NoReading, Role
from edge_agent.forecast.outlook import Outside
from edge_agent.forecast.pv_choice import PvChoice
from edge_agent.home.controls import Controls
from edge_agent.home.feeds import HomeFeeds
from edge_agent.home.locations import DEFAULT_HOME_FILE, DataDir, HomeFile, default_data_dir, load_home, store_file
from edge_agent.home.settings import HomeSettings
from edge_agent.runtime.assembly import FIRST_READINGS_SECONDS
from edge_agent.runtime.clock_watch import ClockWatch
from edge_agent.runtime.status_maker import StatusMaker
from edge_agent.runtime.status_text import print_plan
from edge_agent.snapshot import GRID, OUTDOOR
from edge_agent.store import Store
from hearth_runtime.errors import InputError
from hearth_runtime.process.commands import log_to_stderr
from hearth_runtime.secret import without_secrets
from hearth_runtime.slots import slot_of, system_clock
from hearth_runtime.sqlite.data_dir import is_claimed
from hearth_runtime.sqlite.database import database_error

_STYLES = {"ok": "green", "note": "yellow", "FAIL": "bold red"}
_BROKER_SECONDS = 5


class Finding(NamedTuple):
    verdict: Literal["ok", "note", "FAIL"]
    subject: str
    words: str


def check(home_file: HomeFile = DEFAULT_HOME_FILE, data_dir: DataDir = None) -> None:
    """Try each driver and feed, say how to fix what fails, and show a first plan. Nothing is switched."""
    home, console, has_failed = load_home(home_file), Console(markup=False, highlight=False), False
    log_to_stderr(logging.ERROR)
    with ExitStack() as stack:
        # With no data directory, it knows of no command to undo, and so sends none.
        devices, feeds = HomeDrivers(home, None), HomeFeeds(home, home_file.parent, None)
        devices.start()
        stack.callback(devices.stop)
        store = stack.enter_context(_copy_of_store(store_file(data_dir or default_data_dir(home))))
        for verdict, subject, words in _findings(home, devices, feeds, store):
            has_failed |= verdict == "FAIL"
            line = Text.assemble((f"{verdict:<5}", _STYLES[verdict]), without_secrets(f"{subject}: {words}"))
            console.print(line, soft_wrap=True)
        if feeds.prices is not None:
            _show_first_plan(console, home, devices, Outside.of(feeds, feeds.prices), store, feeds.currency)
    if has_failed:
        console.print("Fix what failed, and check again.")
        raise typer.Exit(1)
    if not is_claimed(data_dir or default_data_dir(home)):
        console.print("All is well. Start the gateway: it only watches until `hearth-edge control on`.", soft_wrap=True)


@contextmanager
def _copy_of_store(path: Path) -> Iterator[Store]:
    """The gateway may be running, and a plan writes what it learns."""
    with TemporaryDirectory() as folder:
        try:
            if path.exists():
                with closing(sqlite3.connect(path)) as source, closing(sqlite3.connect(Path(folder, "db"))) as copy:
                    source.backup(copy)
        except sqlite3.Error as error:
            raise database_error(f"{path}: cannot be read", path.parent, error) from error
        with closing(Store(Path(folder, "db"), durable=False)) as store:
            yield store


def _findings(home: HomeSettings, devices: HomeDrivers, feeds: HomeFeeds, store: Store) -> Iterator[Finding]:
    for subject, is_well, words in feeds.check(system_clock()):
        yield Finding("ok" if is_well else "FAIL", subject, words)
    for name in home.forecast_arrays:
        yield Finding("ok", name, PvChoice(name, home, store, feeds.pv).verdict(slot_of(system_clock())).words)
    devices.wait_for_readings(FIRST_READINGS_SECONDS)
    yield from device_findings(home, devices, has_forecast=feeds.weather is not None)
    for name, device in home.having(lambda d: d.own_model).items():
        yield _try_bundle(name, device)
    if home.mqtt:
        yield _try_broker(Bus(home.mqtt, time.monotonic))
    if doubt := ClockWatch(store, devices.site.reference_time).doubt(system_clock()):
        yield Finding("FAIL", "clock", doubt.removeprefix("clock: "))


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


def _show_first_plan(
    console: Console, home: HomeSettings, devices: HomeDrivers, outside: Outside, store: Store, currency: str | None
) -> None:
    is_cold, now = store.is_empty(), system_clock()
    gateway = Gateway(home.model_copy(update={"aggregator": None}), devices, outside, store, now)
    gateway.set_controls(Controls())
    gateway.cycle(now)
    status = StatusMaker(gateway).make(now, currency)
    console.print()
    print_plan(console, status)
    for warning in status.warnings:
        console.print(f"warning: {warning}", style="yellow", soft_wrap=True)
    if is_cold and status.plan:
        console.print(
            "With no history, the forecasts are rough. `hearth-edge import-history` warms them up.", soft_wrap=True
        )


def device_findings(home: HomeSettings, devices: HomeDrivers, has_forecast: bool) -> Iterator[Finding]:
    for name, sensors in devices.sensors.items():
        faults = list(dict.fromkeys(sensors.faults.values()))
        if sensors.values:
            values = sorted(sensors.values.items(), key=lambda item: (item[0] != "power", item[0]))
            yield Finding("ok", name, ", ".join(_reading(home, name, *pair) for pair in values))
        yield from (Finding("FAIL", name, fault) for fault in faults)
        if sensors.guesses_power:
            yield Finding("note", name, "its power is guessed from its thermostat. A power sensor gives better plans")
        if name in home.devices:
            yield from (found for found in _steering(home, devices, name) if found.words not in faults)
    yield from _balance(home, devices)
    if home.having(lambda device: device.room) and not has_forecast and OUTDOOR not in home.drivers:
        yield Finding("FAIL", "weather", "a heat pump is planned only with [weather] or [drivers.outdoor]. Add one")
    if home.grid.fuse_a and home.grid.phases > 1 and not devices.sensors[GRID].has("l1"):
        yield Finding("note", "fuse", "only the sum of the phases is guarded. Add currents under [drivers.grid]")


def _reading(home: HomeSettings, name: str, role: Role, value: float) -> str:
    if role in PHASE_ROLES:
        return f"{role.upper()} {abs(value):.1f} A"
    if role != "power":
        return {
            "soc": f"{value:.0%} full",
            "temperature": f"{value:.1f} °C",
            "ready": "ready" if value else "not ready",
        }[role]
    verbs = ("importing", "exporting") if name == GRID else ("drawing", "producing")
    verbs = ("charging", "discharging") if name in home.having(lambda device: device.storage) else verbs
    return f"{verbs[value < 0]} {abs(value):.2f} kW" if abs(value) >= IDLE_KW / 10 else "0 kW"


def _steering(home: HomeSettings, devices: HomeDrivers, name: str) -> Iterator[Finding]:
    if (steered := devices.steered.get(name)) is None:
        if not home.devices[name].produces:
            yield Finding("note", name, f"only measured. Set steering under [drivers.{name}] to have it steered")
    elif fault := steered.fault(devices.site.clock()):
        yield Finding("FAIL", name, fault)
    else:
        how = next(table.steering for table in home.drivers[name] if table.steering)
        steering = steered.actuator.steering
        timer = ", with its own timer as a fallback" if steering.revert_seconds else ""
        yield Finding("ok", name, f"can be steered by {how} through {steered.actuator.source}{timer}")
        with suppress(NoReading):
            yield from (Finding("note", name, words) for words in steering.remarks(steering.present()))


def _balance(home: HomeSettings, devices: HomeDrivers) -> Iterator[Finding]:
    powers_kw = devices.powers_kw()
    if impossible := devices.signs.impossible(powers_kw):
        yield from (Finding("FAIL", name, devices.signs.describe(name)) for name in impossible)
    elif powers_kw.keys() == {GRID, *home.devices}:
        grid_kw = powers_kw.pop(GRID)
        load_kw, if_reversed_kw = grid_kw - sum(powers_kw.values()), -grid_kw - sum(powers_kw.values())
        if grid_kw > 2 * IDLE_KW and if_reversed_kw > 0:
            words = (
                f"the rest of the home seems to use {load_kw:.1f} kW. If {if_reversed_kw:.1f} kW is nearer the truth, "
                f"{devices.sensors[GRID].source('power')} is reversed: change invert under [drivers.grid]"
            )
            yield Finding("note", "household", words)
        else:
            yield Finding("ok", "household", f"the rest of the home uses {max(load_kw, 0):.2f} kW")
