"""What `check` says about each meter and device."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Literal, NamedTuple

from edge_agent.drivers.control.home import HomeDrivers
from edge_agent.drivers.readings import IDLE_KW, PHASE_ROLES, NoReading, Role
from edge_agent.home.settings import HomeSettings
from edge_agent.snapshot import GRID, OUTDOOR


class Finding(NamedTuple):
    verdict: Literal["ok", "note", "FAIL"]
    subject: str
    words: str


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
