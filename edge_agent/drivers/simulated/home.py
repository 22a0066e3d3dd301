"""The simulated home, as a driver."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from edge_agent.drivers.simulated.black_box import SimulatedBlackBox
from edge_agent.drivers.simulated.device import Chance, SimulatedDevice, Step
from edge_agent.drivers.simulated.electric import SimulatedBattery, SimulatedPv
from edge_agent.drivers.simulated.jobs import SimulatedAppliance, SimulatedEv
from edge_agent.drivers.simulated.surroundings import Surroundings
from edge_agent.drivers.simulated.thermal import SimulatedChp, SimulatedHeatPump, SimulatedWaterHeater
from edge_agent.recorder import Record, levels_of
from edge_agent.settings import HomeSettings
from edge_agent.snapshot import GRID, LOAD, OUTDOOR, Command, Measurement
from edge_agent.timetable import offset_seconds
from protocol.slots import SLOT_SECONDS

POWER_NOISE_KW = 0.005
_ROUNDING_KW = 1e-6
Builder = Callable[[Any, Chance, float], SimulatedDevice]
SIMULATED: dict[str, Builder] = {
    "appliance": SimulatedAppliance,
    "battery": SimulatedBattery,
    "black_box": SimulatedBlackBox,
    "chp": SimulatedChp,
    "ev": SimulatedEv,
    "heat_pump": SimulatedHeatPump,
    "pv": SimulatedPv,
    "water_heater": SimulatedWaterHeater,
}
_WITH_A_PAST = SimulatedChp, SimulatedHeatPump, SimulatedPv, SimulatedWaterHeater

Observer = Callable[[Step, Mapping[str, float], list[str]], None]
"""Is told the truth of each step: power by channel, and the channels that are outside the resident's limits."""


class SimulatedHome:
    """With no seed, the devices are exactly as their settings say, and the readings have no noise."""

    def __init__(
        self,
        home: HomeSettings,
        surroundings: Surroundings,
        seed: Sequence[int] | None,
        now: datetime,
        step_seconds: int = 60,
        hardware: Mapping[str, Builder] | None = None,
    ) -> None:
        """`hardware` names the devices that are not the usual model of their kind."""
        self._builders = {name: SIMULATED[device.kind] for name, device in home.devices.items()} | dict(hardware or {})
        self._settings, self._zone, self._surroundings, self._seed = home.devices, home.zone, surroundings, seed
        self._time, self._step_seconds = now.timestamp(), step_seconds
        self.devices = {name: self._build(name, self._time) for name in home.devices}
        self._limits_kw = home.grid.limits_kw
        self.observer: Observer | None = None
        self._rng = None if seed is None else np.random.default_rng(seed)
        self._registers_kwh = dict.fromkeys([GRID, *home.devices], 0.0)

    def read(self, now: datetime) -> dict[str, Measurement]:
        self.advance(now)
        step, count = self._step_from(self._time, 1), len(self._registers_kwh) + len(self.devices)
        noise = iter(self._noise(count))
        powers_kw = self._powers_kw(step, self.devices)
        read = {
            name: (powers_kw[name] + POWER_NOISE_KW * next(noise), round(kwh, 4))
            for name, kwh in self._registers_kwh.items()
        }
        measurements = {name: device.measure(*read[name], next(noise)) for name, device in self.devices.items()}
        return measurements | {
            GRID: Measurement(*read[GRID]),
            OUTDOOR: Measurement(temperature_c=step.conditions.outdoor_c),
        }

    def write(self, device: str, command: Command | None, now: datetime) -> None:
        self.advance(now)
        self.devices[device].command = command

    def advance(self, now: datetime) -> None:
        end, min_kw, max_kw = now.timestamp(), self._limits_kw[0] - _ROUNDING_KW, self._limits_kw[1] + _ROUNDING_KW
        while self._time < end:
            expiries = {d: d.command.expires.timestamp() for d in self.devices.values() if d.command}
            next_step = (self._time // self._step_seconds + 1) * self._step_seconds
            step_end = min(end, next_step, *(at for at in expiries.values() if at > self._time))
            step = self._step_from(self._time, step_end - self._time)
            powers_kw = self._powers_kw(step, self.devices)
            broken = [name for name, device in self.devices.items() if device.advance(step, powers_kw[name])]
            for name in self._registers_kwh:
                self._registers_kwh[name] += powers_kw[name] * step.seconds / 3600
            if self.observer:
                self.observer(step, powers_kw, broken + [GRID] * (not min_kw <= powers_kw[GRID] <= max_kw))
            self._time = step_end
            for device, expires in expiries.items():
                device.command = None if expires <= step_end else device.command

    def live_through_past(self, days: int) -> list[Record]:
        """Let thermostats run the days before now, and return what a gateway would have recorded of them.

        Batteries, cars and appliances rest, and start as their settings say.
        """
        end = int(self._time // SLOT_SECONDS * SLOT_SECONDS)
        begin, records = end - days * 86400, []
        lived = {name: self._build(name, begin) for name, old in self.devices.items() if isinstance(old, _WITH_A_PAST)}
        for start in range(begin, end, SLOT_SECONDS):
            step = self._step_from(start, SLOT_SECONDS)
            measured = {name: device.measure(0, 0, self._noise(1)[0]) for name, device in lived.items()}
            levels = levels_of(measured | {OUTDOOR: Measurement(temperature_c=step.conditions.outdoor_c)})
            powers_kw = self._powers_kw(step, lived)
            for name, device in lived.items():
                device.advance(step, powers_kw[name])
                device.running_cost = 0.0
            records.append(Record(start, start + SLOT_SECONDS, powers_kw, levels))
        self.devices.update(lived)
        return records

    def _noise(self, count: int) -> list[float]:
        return [0.0] * count if self._rng is None else list(self._rng.standard_normal(count).tolist())

    def _build(self, name: str, now: float) -> SimulatedDevice:
        seed = None if self._seed is None else [*self._seed, list(self._settings).index(name) + 1]
        return self._builders[name](self._settings[name], Chance(seed, self._zone), now)

    def _step_from(self, start: float, seconds: float) -> Step:
        return Step(start, start + offset_seconds(start, self._zone), seconds, self._surroundings(start, seconds))

    @staticmethod
    def _powers_kw(step: Step, devices: Mapping[str, SimulatedDevice]) -> dict[str, float]:
        """A battery in its normal mode answers all the rest, so it comes last."""
        total_kw = step.conditions.load_kw
        powers_kw = {LOAD: total_kw}
        for name in sorted(
            devices, key=lambda name: isinstance(devices[name], SimulatedBattery) and not devices[name].command
        ):
            powers_kw[name] = devices[name].power_kw(step, total_kw)
            total_kw += powers_kw[name]
        powers_kw[GRID] = total_kw
        return powers_kw
