"""The interfaces that simulated devices get: perfect ones, or a mix of those that real devices have."""

import random
from collections.abc import Sequence
from dataclasses import replace

from edge_agent.devices.kind import DeviceKind
from edge_agent.drivers.installation import Installation
from edge_agent.drivers.limits import Grid
from edge_agent.drivers.simulated.interface import Interface, Reporting
from edge_agent.drivers.simulated.ways import SIMULATED_WAYS
from edge_agent.drivers.simulated.ways.modes import inverter
from edge_agent.drivers.steering.power_level import LEAST_CHARGING_AMPS
from edge_agent.drivers.table import MOST_ON_ONE_PHASE_KW

_MOST_CHARGING_AMPS = 33


def exact_interfaces(home: Installation) -> dict[str, Interface]:
    """Each device takes a power, or is switched, at once and exactly. An inverter keeps the modes that it has."""
    interfaces = {}
    for name, device in home.devices.items():
        exact = (twin.exact(device) for way, twin in SIMULATED_WAYS.items() if way in _ways(device))
        interfaces[name] = replace(next(filter(None, exact), Interface()), answer_seconds=1)
    return interfaces | {name: replace(inverter(modes), answer_seconds=1) for name, modes in home.battery_modes.items()}


def drawn_interfaces(home: Installation, seed: Sequence[int]) -> dict[str, Interface]:
    """A device whose settings name a way to steer gets that one, if it has a twin."""
    interfaces = {}
    for name, device in home.devices.items():
        tables = [table for table in home.drivers.get(name, ()) if table.steering in SIMULATED_WAYS]
        named = [table.steering or "" for table in tables]
        interfaces[name] = drawn_interface(device, home.grid, random.Random(f"{list(seed)} {name}"), named)
        for table in tables:
            given = {key: getattr(table, key) for key in ("own_c", "boost_k", "has_contacts")}
            interfaces[name] = replace(interfaces[name], modes=table.battery_modes, **given)
    return interfaces


def drawn_interface(device: DeviceKind, grid: Grid, rng: random.Random, ways: Sequence[str] = ()) -> Interface:
    steering = rng.choice(ways) if (ways := ways or _ways(device)) else None
    phases = _phases(device, grid, rng)
    twin = SIMULATED_WAYS[steering] if steering else None
    interface = twin.drawn(device, len(phases) * grid.volts / 1000, rng) if twin else Interface()
    slowest_seconds = 60 if interface.way and interface.way.takes_setpoint else 15
    return replace(
        interface,
        phases=phases,
        invert=rng.random() < 0.3,
        lag_seconds=rng.randint(*(twin.lag_seconds if twin else (0, 0))),
        power=Reporting(rng.choice([0, 5, 10, 30, slowest_seconds]), rng.choice([0.001, 0.01])),
        level=_drawn_level(device, rng),
    )


def _ways(device: DeviceKind) -> list[str]:
    return [
        way
        for way, lacking in device.steerings().items()
        if not lacking and way in SIMULATED_WAYS and SIMULATED_WAYS[way].is_drawn
    ]


def _phases(device: DeviceKind, grid: Grid, rng: random.Random) -> tuple[int, ...]:
    is_small = device.running_kw[1] <= MOST_ON_ONE_PHASE_KW
    if (car := device.charging) and 0 < car.min_charge_kw < car.charge_kw:
        is_small = car.min_charge_kw < 2 * LEAST_CHARGING_AMPS * grid.volts / 1000
        # A larger charger with so low a minimum switches between one phase and all.
        is_small = is_small and car.charge_kw < _MOST_CHARGING_AMPS * grid.volts / 1000
    return (rng.randint(1, grid.phases),) if is_small else tuple(range(1, grid.phases + 1))


def _drawn_level(device: DeviceKind, rng: random.Random) -> Reporting:
    if device.level_unit == "soc" or "soc" in device.used_readings:
        return Reporting(rng.choice([0, 60, 120]), rng.choice([0.01, 0.01, 0.001]))
    if device.heat_buffer:
        return Reporting(rng.choice([0, 30, 60]), rng.choice([0.1, 0.5]))
    return Reporting(rng.choice([0, 60, 120, 300]), 0.1)
