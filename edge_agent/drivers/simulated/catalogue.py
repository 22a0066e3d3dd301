"""The interfaces that simulated devices get: perfect ones, or a mix of those that real devices have."""

import math
import random
from collections.abc import Sequence
from dataclasses import replace

from edge_agent.devices.appliance import Appliance
from edge_agent.devices.battery import Battery
from edge_agent.devices.capabilities import MOST_OF_PEAK
from edge_agent.devices.ev import Ev
from edge_agent.devices.heat_pump import HeatPump
from edge_agent.devices.kind import DeviceKind
from edge_agent.devices.water_heater import WaterHeater
from edge_agent.drivers.installation import Grid, Installation
from edge_agent.drivers.simulated.interface import Interface, Reporting
from edge_agent.drivers.steering.base import Scale
from edge_agent.drivers.steering.power_level import LEAST_CHARGING_AMPS
from edge_agent.drivers.steering.relay import Wiring
from edge_agent.drivers.table import MOST_ON_ONE_PHASE_KW
from edge_agent.snapshot import SteeringKind

_LAG_SECONDS: dict[SteeringKind | None, tuple[int, int]] = {
    None: (0, 0), "relay": (1, 2), "power": (1, 8), "setpoint": (5, 90),
}  # fmt: skip


def exact_interfaces(home: Installation) -> dict[str, Interface]:
    """Each device takes a power, or is switched, at once and exactly."""
    interfaces = {}
    for name, device in home.devices.items():
        ways, interface = _ways(device), Interface()
        if "power" in ways:
            interface = _number(device, "kW", 1.0, 0.0, has_enable=not device.produces)
        elif "relay" in ways:
            interface = _relay("request" if isinstance(device, Appliance) else "enable")
        interfaces[name] = replace(interface, answer_seconds=1)
    return interfaces


def drawn_interfaces(home: Installation, seed: Sequence[int]) -> dict[str, Interface]:
    """A device whose settings name a way to steer gets that one."""
    interfaces = {}
    for name, device in home.devices.items():
        named = [table.steering for table in home.drivers.get(name, ()) if table.steering]
        interfaces[name] = drawn_interface(device, home.grid, random.Random(f"{list(seed)} {name}"), named)
    return interfaces


def drawn_interface(device: DeviceKind, grid: Grid, rng: random.Random, ways: Sequence[SteeringKind] = ()) -> Interface:
    steering = rng.choice(ways) if (ways := ways or _ways(device)) else None
    phases = _phases(device, grid, rng)
    if steering == "relay":
        interface = _relay(rng.choice(_wirings(device)))
    elif steering == "setpoint":
        interface = _thermostat(device, rng.choice(["°C", "°C", "°F"]))
    else:
        interface = _drawn_number(device, len(phases) * grid.volts / 1000, rng) if steering else Interface()
    return replace(
        interface,
        phases=phases,
        invert=rng.random() < 0.3,
        lag_seconds=rng.randint(*_LAG_SECONDS[steering]),
        power=Reporting(rng.choice([0, 5, 10, 30, 60 if steering == "setpoint" else 15]), rng.choice([0.001, 0.01])),
        level=_drawn_level(device, rng),
    )


def _ways(device: DeviceKind) -> list[SteeringKind]:
    return [way for way, lacking in device.steerings().items() if not lacking]


def _phases(device: DeviceKind, grid: Grid, rng: random.Random) -> tuple[int, ...]:
    is_small = device.running_kw[1] <= MOST_ON_ONE_PHASE_KW
    if isinstance(device, Ev) and 0 < device.min_charge_kw < device.charge_kw:
        is_small = device.min_charge_kw < 2 * LEAST_CHARGING_AMPS * grid.volts / 1000
    return (rng.randint(1, grid.phases),) if is_small else tuple(range(1, grid.phases + 1))


def _wirings(device: DeviceKind) -> list[Wiring]:
    if isinstance(device, Appliance):
        return ["mains", "request"]
    return ["mains", "enable"] if device.survives_power_cuts else ["enable", "block"]


def _relay(wired_to: Wiring) -> Interface:
    return Interface("relay", wired_to=wired_to)


def _thermostat(device: DeviceKind, unit: str) -> Interface:
    if isinstance(device, HeatPump):
        # Its owner has set it to keep the narrowest band of the day.
        edges_c = [device.band_c(hour * 3600)[device.mode == "cool"] for hour in range(24)]
        own_c = device.sign * max(device.sign * edge_c for edge_c in edges_c) + device.sign * device.deadband_k / 2
        found_c, step_k = own_c if device.setpoint_c is None else device.setpoint_c, 0.5
    else:
        assert isinstance(device, WaterHeater)
        found_c, step_k = min(device.min_c + 10, device.max_c), 1.0
    if unit == "°F":
        return Interface("setpoint", Scale(unit, step=1), float(round(found_c * 1.8 + 32)))
    return Interface("setpoint", Scale(unit, step=step_k), round(found_c / step_k) * step_k)


def _drawn_number(device: DeviceKind, kw_per_amp: float, rng: random.Random) -> Interface:
    if isinstance(device, Ev) and device.min_charge_kw >= 0.97 * LEAST_CHARGING_AMPS * kw_per_amp:
        most_amps = float(max(round(device.charge_kw / kw_per_amp), LEAST_CHARGING_AMPS))
        return Interface("power", Scale("A", LEAST_CHARGING_AMPS, most_amps, 1), most_amps, kw_per_amp, has_enable=True)
    units = [("W", 0.001, 10.0), ("W", 0.001, 100.0), ("kW", 1.0, 0.1)]
    if not isinstance(device, Battery) or device.charge_kw == device.discharge_kw > 0:
        units.append(("%", device.running_kw[1] / 100, 1.0))
    return _number(device, *rng.choice(units), has_enable=not device.produces and rng.random() < 0.75)


def _number(device: DeviceKind, unit: str, kw_per_unit: float, step: float, has_enable: bool) -> Interface:
    most_kw = device.running_kw[1] * (MOST_OF_PEAK if device.produces and unit != "%" else 1)
    if isinstance(device, Battery):
        most_kw = max(most_kw, device.discharge_kw)
    high = step * math.ceil(most_kw / kw_per_unit / step - 1e-9) if step else most_kw / kw_per_unit
    low, found = (-high, 0.0) if isinstance(device, Battery) else (0.0, round(high, 4))
    return Interface("power", Scale(unit, low, round(high, 4), step), found, kw_per_unit, has_enable)


def _drawn_level(device: DeviceKind, rng: random.Random) -> Reporting:
    if device.level_unit == "soc":
        return Reporting(rng.choice([0, 60, 120]), rng.choice([0.01, 0.01, 0.001]))
    if isinstance(device, WaterHeater):
        return Reporting(rng.choice([0, 30, 60]), rng.choice([0.1, 0.5]))
    return Reporting(rng.choice([0, 60, 120, 300]), 0.1)
