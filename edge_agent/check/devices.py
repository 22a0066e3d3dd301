"""What the drivers read from each device and each limit, and whether they can steer."""

import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from edge_agent.check.finding import Finding, listed
from edge_agent.drivers.control.home import HomeDrivers
from edge_agent.drivers.control.limit_watch import LimitWatch
from edge_agent.drivers.home_assistant.entities import domain_of
from edge_agent.drivers.home_assistant.knobs import SWITCHES
from edge_agent.drivers.readings import IDLE_KW, PHASE_ROLES, NoReading, Role
from edge_agent.home.settings import HomeSettings
from edge_agent.snapshot import GRID, OUTDOOR
from hearth_runtime.phrases import phrase

_FLAG_WORDS: dict[Role, tuple[str, str]] = {
    "ready": (phrase("not ready"), phrase("ready")),
    "running": (phrase("not being heated"), phrase("being heated")),
    "cooling": (phrase("set to heat"), phrase("set to cool")),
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
        yield Finding(
            "FAIL", "weather", phrase("a heat pump is planned only with [weather] or [drivers.outdoor]. Add one")
        )
    if home.grid.fuse_a and home.grid.phases > 1 and not devices.sensors[GRID].has("l1"):
        yield Finding(
            "note", "fuse", phrase("only the sum of the phases is guarded. Add currents under [drivers.grid]")
        )


def _readings(home: HomeSettings, devices: HomeDrivers, name: str) -> Iterator[Finding]:
    sensors = devices.sensors[name]
    if sensors.values:
        values = sorted(sensors.values.items(), key=lambda item: (item[0] != "power", item[0]))
        yield Finding("ok", name, listed(_reading(home, name, *pair) for pair in values))
    yield from (Finding("FAIL", name, fault) for fault in sensors.faults.values())
    if sensors.guesses_power:
        if domain_of(sensors.source("power")) in SWITCHES:
            yield Finding(
                "note", name, phrase("its power is guessed from its switch. A power sensor gives better plans")
            )
        else:
            yield Finding(
                "note", name, phrase("its power is guessed from its thermostat. A power sensor gives better plans")
            )
    pump = home.devices[name].shares_unit_with if name in home.devices else None
    if pump and sensors.has("power") and not sensors.has("running"):
        whole = devices.sensors[pump]
        if whole.has("power") and whole.source("power") == sensors.source("power"):
            words = phrase(
                "the power of {pump} counts as the tank's while the water gets warmer, which shows minutes "
                "late. If an entity says when it makes hot water, name that in running",
                pump=pump,
            )
            yield Finding("note", name, words)


def _reading(home: HomeSettings, name: str, role: Role, value: float) -> str:
    if role in PHASE_ROLES:
        return phrase("{phase} {amps:.1f} A", phase=role.upper(), amps=abs(value))
    if role in _FLAG_WORDS:
        return _FLAG_WORDS[role][bool(value)]
    if role != "power":
        return phrase("{share:.0%} full", share=value) if role == "soc" else phrase("{degrees:.1f} °C", degrees=value)
    if (kw := abs(value)) < IDLE_KW / 10:
        return "0 kW"
    if name in home.having(lambda device: device.storage):
        return phrase("charging {kw:.2f} kW", kw=kw) if value > 0 else phrase("discharging {kw:.2f} kW", kw=kw)
    if name == GRID:
        return phrase("importing {kw:.2f} kW", kw=kw) if value > 0 else phrase("exporting {kw:.2f} kW", kw=kw)
    return phrase("drawing {kw:.2f} kW", kw=kw) if value > 0 else phrase("producing {kw:.2f} kW", kw=kw)


def _steering(home: HomeSettings, devices: HomeDrivers, name: str, held: Held | None) -> Iterator[Finding]:
    if (steered := devices.steered.get(name)) is None:
        if not home.devices[name].produces:
            yield Finding(
                "note", name, phrase("only measured. Set steering under [drivers.{name}] to have it steered", name=name)
            )
        return
    # A tank's SG-Ready contacts are those of its heat pump.
    unit = next((unit for unit in devices.units if any(each.name == name for each in unit.served)), None)
    actuator = unit.actuator if unit else steered.actuator
    if held and actuator.source in held.sources and actuator.is_reachable:
        if held.is_gateway_running:
            yield Finding(
                "ok", name, phrase("the running gateway is steering it through {control}", control=actuator.source)
            )
        else:
            yield Finding(
                "FAIL",
                name,
                "it was left out of its normal mode. `hearth-edge release` returns it",
                phrase("it was left out of its normal mode. The gateway returns it once it is running"),
            )
    elif fault := steered.fault(devices.site.clock()):
        yield Finding("FAIL", name, fault)
    else:
        how = next(table.steering for table in home.drivers[name] if table.steering)
        steering = steered.actuator.steering
        words = phrase("can be steered by {how} through {control}", how=how, control=steered.actuator.source)
        yield Finding(
            "ok",
            name,
            listed([words, phrase("with its own timer as a fallback")]) if steering.revert_seconds else words,
        )
        with suppress(NoReading):
            yield from (Finding("note", name, words) for words in steering.remarks(steering.present()))


def _limit(watch: LimitWatch, devices: HomeDrivers) -> Iterator[Finding]:
    limit = watch.limit
    sides = zip((False, True), limit.channels, limit.signals, limit.present_kw(watch.signalled_kw), strict=True)
    for draws, channel, signal, limit_kw in sides:
        allowed = _allowed(limit.devices or (), draws, abs(limit_kw))
        if channel in watch.faults:
            yield Finding(
                "FAIL",
                limit.label,
                phrase("{fault}. Until it is read, {allowed}", fault=watch.faults[channel], allowed=allowed),
            )
        elif signal:
            yield Finding(
                "ok",
                limit.label,
                phrase(
                    "it follows {signal}. Just now, {allowed}", signal=signal.entity or signal.topic, allowed=allowed
                ),
            )
        elif limit.devices and not math.isinf(limit_kw):
            yield Finding("ok", limit.label, allowed)
    if not any(map(limit.covers, devices.steered)):
        yield Finding("note", limit.label, phrase("none of its devices is steered, so the gateway cannot hold it"))


def _allowed(devices: Sequence[str], draws: bool, kw: float) -> str:
    who = " and ".join(devices) or phrase("the home")
    if math.isinf(kw):
        return phrase("{who} may draw any power", who=who) if draws else phrase("{who} may feed in any power", who=who)
    return (
        phrase("{who} may draw {kw:g} kW", who=who, kw=kw)
        if draws
        else phrase("{who} may feed in {kw:g} kW", who=who, kw=kw)
    )


def _balance(home: HomeSettings, devices: HomeDrivers) -> Iterator[Finding]:
    powers_kw = devices.powers_kw()
    if impossible := devices.signs.impossible(powers_kw):
        yield from (Finding("FAIL", name, devices.signs.describe(name)) for name in impossible)
    elif powers_kw.keys() == {GRID, *home.devices}:
        grid_kw = powers_kw.pop(GRID)
        load_kw, if_reversed_kw = grid_kw - sum(powers_kw.values()), -grid_kw - sum(powers_kw.values())
        if grid_kw > 2 * IDLE_KW and if_reversed_kw > 0:
            words = phrase(
                "the rest of the home seems to use {load_kw:.1f} kW. If {if_reversed_kw:.1f} kW is nearer the"
                " truth, {sensor} is reversed: change invert under [drivers.grid]",
                load_kw=load_kw,
                if_reversed_kw=if_reversed_kw,
                sensor=devices.sensors[GRID].source("power"),
            )
            yield Finding("note", "household", words)
        else:
            yield Finding(
                "ok", "household", phrase("the rest of the home uses {load_kw:.2f} kW", load_kw=max(load_kw, 0))
            )
