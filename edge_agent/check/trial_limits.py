"""The powers at which a battery may be tried just now, by the resident's limits."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from edge_agent.devices.capabilities import NEAR_END_SOC, Storage
from edge_agent.drivers.control.home import HomeDrivers
from edge_agent.drivers.readings import NoReading
from edge_agent.home.settings import HomeSettings
from edge_agent.snapshot import GRID


class Bound(NamedTuple):
    """On the battery's power, while the rest of the home stays as it is."""

    cause: str
    low_kw: float = -math.inf
    high_kw: float = math.inf

    def room_kw(self, sign: int) -> float:
        return self.high_kw if sign > 0 else -self.low_kw

    def admits(self, power_kw: float, slack_kw: float = 0.0) -> bool:
        return self.low_kw - slack_kw <= power_kw <= self.high_kw + slack_kw


def home_bounds(home: HomeSettings, devices: HomeDrivers, name: str) -> Iterator[Bound]:
    """Raises `NoReading` where a limit, or a power that counts toward one, is not known."""
    powers_kw, batteries = devices.powers_kw(), home.having(lambda device: device.storage)

    def sum_kw(*names: str) -> float:
        if unread := [each for each in names if each not in powers_kw]:
            raise NoReading(f"the power of {unread[0]} cannot be read")
        return sum(powers_kw[each] for each in names)

    own_kw, unserved_kw = sum_kw(name), sum_kw(GRID) - sum(powers_kw.get(each, 0.0) for each in batteries)
    if not batteries[name].charge_from_grid:
        yield Bound("charge_from_grid = false", high_kw=max(-unserved_kw, 0))
    if not batteries[name].export_to_grid:
        yield Bound("export_to_grid = false", low_kw=min(-unserved_kw, 0))
    if home.grid.fuse_a and (amps := devices.sensors[GRID].import_amps(home.grid.phases, home.grid.volts)):
        table = next(table for table in home.drivers[name] if table.steering)
        kw_per_amp = table.kw_per_amp(home.devices[name], devices.site)
        amps = [amps[phase - 1] for phase in table.phases if phase <= len(amps)] or amps
        spare_a = -home.grid.fuse_a - min(amps), home.grid.fuse_a - max(amps)
        yield Bound("the main fuse", *(own_kw + each * kw_per_amp for each in spare_a))
    for watch in devices.watches:
        if watch.faults and watch.limit.covers(name):
            raise NoReading(f"{watch.limit.label} cannot be read")
    for limit in (limit for limit in home.limits if limit.covers(name)):
        # A guessed power counts as nothing in `powers_kw`, but may be all that fills a circuit.
        guessed = [devices.sensors[each] for each in limit.devices or () if devices.sensors[each].guesses_power]
        rest_kw = sum_kw(*limit.devices or [GRID]) - own_kw
        low_kw, high_kw = (end_kw - rest_kw for end_kw in limit.present_kw(devices.signalled_kw()))
        yield Bound(limit.label, low_kw, high_kw - sum(max(each.values["power"], 0) for each in guessed))


def charge_bounds(battery: Storage, soc: float, seconds: float) -> Iterator[Bound]:
    """For a power that stands this long."""
    kw_per_soc = battery.capacity_kwh * 3600 / seconds
    above, below = battery.max_soc - NEAR_END_SOC - soc, soc - NEAR_END_SOC - battery.floor_soc
    yield Bound(f"the top of its range, {battery.max_soc:.0%}, at {soc:.0%} full", high_kw=max(above, 0) * kw_per_soc)
    least_kw = -max(below, 0) * kw_per_soc * battery.discharge_efficiency
    yield Bound(f"the bottom of its range, {battery.floor_soc:.0%}, at {soc:.0%} full", low_kw=least_kw)


def rated_kw(battery: Storage, soc: float, sign: int) -> float:
    """The most that it charges (1) or discharges (-1) at, at this charge."""
    if sign < 0:
        return battery.discharge_kw
    if (curve := battery.curve) is None:
        return battery.charge_kw
    is_reached = curve.levels_kwh[:-1] <= max(soc, 0) * battery.capacity_kwh
    return min(float(curve.rates_kw[is_reached][-1]) / battery.charge_efficiency, battery.charge_kw)
