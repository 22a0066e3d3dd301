"""A simulated home. Its batteries differ from their nameplates and its sensors are noisy, as real ones are."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

import numpy as np

from edge_agent.devices.battery import Battery
from edge_agent.drivers.surroundings import Days
from edge_agent.recorder import Record
from edge_agent.settings import HomeSettings
from edge_agent.snapshot import GRID, LOAD, Command, Measurement
from home_physics.battery import BatteryModel
from protocol.slots import SLOT_SECONDS, slot_of

POWER_NOISE_KW = 0.005
SOC_DECIMALS = 3


@dataclass
class SimulatedBattery:
    nameplate: Battery
    physics: BatteryModel
    soc: float
    command: Command | None = None

    @classmethod
    def draw(cls, nameplate: Battery, rng: np.random.Generator) -> "SimulatedBattery":
        physics = BatteryModel(
            nameplate.capacity_kwh * rng.uniform(0.96, 1.0),
            nameplate.charge_kw,
            nameplate.discharge_kw,
            min(nameplate.charge_efficiency + rng.uniform(-0.01, 0.01), 1),
            min(nameplate.discharge_efficiency + rng.uniform(-0.01, 0.01), 1),
        )
        return cls(nameplate, physics, nameplate.soc)

    def power_kw(self, others_kw: float, hours: float) -> float:
        """Normal mode is self-consumption. A command is obeyed up to the physical limits, past the resident's."""
        if self.command is None:
            wish_kw, min_soc, max_soc = -others_kw, self.nameplate.min_soc, self.nameplate.max_soc
        else:
            wish_kw, min_soc, max_soc = self.command.power_kw, 0.0, 1.0
        low, high = self.physics.power_range_kw(self.soc, hours, min_soc, max_soc)
        return min(max(wish_kw, float(low)), float(high))


Observer = Callable[[float, float, Mapping[str, float]], None]
"""Is told the truth of each step: its start in epoch seconds, its length in seconds, and power by channel."""


class SimulatedHome:
    def __init__(self, home: HomeSettings, days: Days, rng: np.random.Generator, now: datetime) -> None:
        self._zone, self._days = home.zone, lru_cache(maxsize=2)(days)
        self._peak_kw = {name: array.peak_kw for name, array in home.pv_arrays.items()}
        self.batteries = {name: SimulatedBattery.draw(battery, rng) for name, battery in home.batteries.items()}
        self.observer: Observer | None = None
        self._rng = rng
        self._time = now.timestamp()
        self._registers_kwh = dict.fromkeys([GRID, *home.devices], 0.0)

    def read(self, now: datetime) -> dict[str, Measurement]:
        self.advance(now)
        powers_kw = self._powers_kw(seconds=1)
        noise_kw = self._rng.normal(0, POWER_NOISE_KW, len(self._registers_kwh)).tolist()
        return {
            name: Measurement(
                powers_kw[name] + noise,
                round(kwh, 4),
                round(self.batteries[name].soc, SOC_DECIMALS) if name in self.batteries else None,
            )
            for (name, kwh), noise in zip(self._registers_kwh.items(), noise_kw, strict=True)
        }

    def write(self, device: str, command: Command | None, now: datetime) -> None:
        self.advance(now)
        self.batteries[device].command = command

    def advance(self, now: datetime) -> None:
        end = now.timestamp()
        while self._time < end:
            expiries = [b.command.expires.timestamp() for b in self.batteries.values() if b.command]
            step_end = min(end, self._time // 60 * 60 + 60, *(at for at in expiries if at > self._time))
            self._step(step_end - self._time)
            self._time = step_end
            for battery in self.batteries.values():
                if battery.command and battery.command.expires.timestamp() <= self._time:
                    battery.command = None

    def past(self, days: int) -> list[Record]:
        """What a gateway would have recorded in the days before now, with the batteries at rest."""
        end = slot_of(datetime.fromtimestamp(self._time, self._zone)) * SLOT_SECONDS
        records = []
        for start in range(end - days * 86400, end, SLOT_SECONDS):
            powers_kw = self._unmanaged_kw(start, minutes=SLOT_SECONDS // 60)
            records.append(Record(start, start + SLOT_SECONDS, powers_kw | {GRID: sum(powers_kw.values())}))
        return records

    def _step(self, seconds: float) -> None:
        powers_kw, hours = self._powers_kw(seconds), seconds / 3600
        for name, battery in self.batteries.items():
            battery.soc = min(max(float(battery.physics.soc_after(battery.soc, powers_kw[name], hours)), 0), 1)
        for name in self._registers_kwh:
            self._registers_kwh[name] += powers_kw[name] * hours
        if self.observer:
            self.observer(self._time, seconds, powers_kw)

    def _powers_kw(self, seconds: float) -> dict[str, float]:
        powers_kw = self._unmanaged_kw(self._time, minutes=1)
        for name, battery in sorted(self.batteries.items(), key=lambda item: item[1].command is None):
            powers_kw[name] = battery.power_kw(sum(powers_kw.values()), seconds / 3600)
        return powers_kw | {GRID: sum(powers_kw.values())}

    def _unmanaged_kw(self, start: float, minutes: int) -> dict[str, float]:
        local = datetime.fromtimestamp(start, self._zone)
        day, first = self._days(local.date()), local.hour * 60 + local.minute
        load_kw, sun = (sum(s[first : first + minutes].tolist()) / minutes for s in (day.load_kw, day.pv_kw_per_kwp))
        return {LOAD: load_kw} | {name: -peak_kw * sun for name, peak_kw in self._peak_kw.items()}
