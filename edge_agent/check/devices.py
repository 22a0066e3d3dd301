"""What the drivers read from each device and each limit, and whether they can steer."""

import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from edge_agent.check.finding import Finding
from edge_agent.drivers.control.home import HomeDrivers
from edge_agent.drivers.control.limit_watch import LimitWatch
from edge_agent.drivers.home_assistant.entities import domain_of
from edge_agent.drivers.home_assistant.knobs import SWITCHES
from edge_agent.drivers.readings import IDLE_KW, PHASE_ROLES, NoReading, Role
from edge_agent.home.settings import HomeSettings
from edge_agent.snapshot import GRID, OUTDOOR

_FLAG_WORDS: dict[Role, tuple[str, str]] = {
    "ready": ("not ready", "ready"),
    "running": ("not being heated", "being heated"),
    "cooling": ("set to heat", "set to cool"),
}


class Held(NamedTuple):
    """The controls that the gateway's journal has out of their normal mode."""

    sources: Collection[str]
    is_gateway_running: bool


def device_findings(
    home: HomeSettings,
    devices: HomeDrivers,
    has_forecast: bool,
    misfits: Sequence[Finding] = (),
    held: Held | None = None,
) -> Iterator[Finding]:
    """Each of `misfits` is given with its device, which is not called steerable if one of them fails."""
    for name in devices.sensors:
        own = [found for found in misfits if found.subject == name]
        steering = list(_steering(home, devices, name, held)) if name in home.devices else []
        if any(found.verdict == "FAIL" for found in own):
            steering = [found for found in steering if found.verdict != "ok"]
        yield from dict.fromkeys([*_readings(home, devices, name), *own, *steering])
    for watch in devices.watches:
        yield from _limit(watch, devices)
    yield from _balance(home, devices)
    if home.having(lambda device: device.room) and not has_forecast and OUTDOOR not in home.drivers:
        yield Finding("FAIL", "weather", "a heat pump is planned only with [weather] or [drivers.outdoor]. Add one")
    if home.grid.fuse_a and home.grid.phases > 1 and not devices.sensors[GRID].has("l1"):
        yield Finding("note", "fuse", "only the sum of the phases is guarded. Add currents under [drivers.grid]")


def power_words(power_kw: float, verbs: tuple[str, str]) -> str:
    """The first verb is for a positive power."""
    return f"{verbs[power_kw < 0]} {abs(power_kw):.2f} kW" if abs(power_kw) >= IDLE_KW / 10 else "0 kW"


def _readings(home: HomeSettings, devices: HomeDrivers, name: str) -> Iterator[Finding]:
    sensors = devices.sensors[name]
    if sensors.values:
        values = sorted(sensors.values.items(), key=lambda item: (item[0] != "power", item[0]))
        yield Finding("ok", name, ", ".join(_reading(home, name, *pair) for pair in values))
    yield from (Finding("FAIL", name, fault) for fault in sensors.faults.values())
    if sensors.guesses_power:
        basis = "switch" if domain_of(sensors.source("power")) in SWITCHES else "thermostat"
        yield Finding("note", name, f"its power is guessed from its {basis}. A power sensor gives better plans")
    pump = home.devices[name].shares_unit_with if name in home.devices else None
    if pump and sensors.has("power") and not sensors.has("running"):
        whole = devices.sensors[pump]
        if whole.has("power") and whole.source("power") == sensors.source("power"):
            words = (
                f"the power of {pump} counts as the tank's while the water gets warmer, which shows minutes late. "
                "If an entity says when it makes hot water, name that in running"
            )
            yield Finding("note", name, words)


def _reading(home: HomeSettings, name: str, role: Role, value: float) -> str:
    if role in PHASE_ROLES:
        return f"{role.upper()} {abs(value):.1f} A"
    if role in _FLAG_WORDS:
        return _FLAG_WORDS[role][bool(value)]
    if role != "power":
        return f"{value:.0%} full" if role == "soc" else f"{value:.1f} °C"
    if name in home.having(lambda device: device.storage):
        return power_words(value, ("charging", "discharging"))
    return power_words(value, ("importing", "exporting") if name == GRID else ("drawing", "producing"))


def _steering(home: HomeSettings, devices: HomeDrivers, name: str, held: Held | None) -> Iterator[Finding]:
    if (steered := devices.steered.get(name)) is None:
        if not home.devices[name].produces:
            yield Finding("note", name, f"only measured. Set steering under [drivers.{name}] to have it steered")
        return
    # A tank's SG-Ready contacts are those of its heat pump.
    unit = next((unit for unit in devices.units if any(each.name == name for each in unit.served)), None)
    actuator = unit.actuator if unit else steered.actuator
    if held and actuator.source in held.sources and actuator.is_reachable:
        if held.is_gateway_running:
            yield Finding("ok", name, f"the running gateway is steering it through {actuator.source}")
        else:
            yield Finding("FAIL", name, "it was left out of its normal mode. `hearth-edge release` returns it")
    elif fault := steered.fault(devices.site.clock()):
        yield Finding("FAIL", name, fault)
    else:
        how = next(table.steering for table in home.drivers[name] if table.steering)
        steering = steered.actuator.steering
        timer = ", with its own timer as a fallback" if steering.revert_seconds else ""
        yield Finding("ok", name, f"can be steered by {how} through {steered.actuator.source}{timer}")
        with suppress(NoReading):
            yield from (Finding("note", name, words) for words in steering.remarks(steering.present()))


def _limit(watch: LimitWatch, devices: HomeDrivers) -> Iterator[Finding]:
    limit = watch.limit
    who = " and ".join(limit.devices or ["the home"])
    sides = zip(("feed in", "draw"), limit.channels, limit.signals, limit.present_kw(watch.signalled_kw), strict=True)
    for verb, channel, signal, limit_kw in sides:
        allowed = f"{who} may {verb} " + ("any power" if math.isinf(limit_kw) else f"{abs(limit_kw):g} kW")
        if channel in watch.faults:
            yield Finding("FAIL", limit.label, f"{watch.faults[channel]}. Until it is read, {allowed}")
        elif signal:
            yield Finding("ok", limit.label, f"it follows {signal.entity or signal.topic}. Just now, {allowed}")
        elif limit.devices and not math.isinf(limit_kw):
            yield Finding("ok", limit.label, allowed)
    if not any(map(limit.covers, devices.steered)):
        yield Finding("note", limit.label, "none of its devices is steered, so the gateway cannot hold it")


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
