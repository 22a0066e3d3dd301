"""The physics of a simulated home. A gateway reaches it only through its devices' registers."""

import math
import random
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime

from edge_agent.drivers.installation import Installation
from edge_agent.drivers.readings import PHASE_ROLES, Role
from edge_agent.drivers.simulated.device import Chance, SimulatedDevice, Step
from edge_agent.drivers.simulated.electronics import Electronics, Malfunction
from edge_agent.drivers.simulated.interface import Interface
from edge_agent.drivers.simulated.kinds import SIMULATED, Builder
from edge_agent.drivers.simulated.surroundings import Surroundings
from edge_agent.drivers.simulated.table import SimulatedTable
from edge_agent.snapshot import GRID, LOAD, OUTDOOR, IntervalRecord, level_channel
from hearth_runtime.slots import SLOT_SECONDS
from hearth_runtime.timetable import offset_seconds

OVERLOAD_SECONDS = 30
"""No device gives way in the instant in which a load comes on, so the connection may be past a limit for this long."""
# Each setting is rounded to a tenth of a watt, and an export limit of zero leaves no margin for that.
_ROUNDING_KW = 2e-4

Observer = Callable[[Step, Mapping[str, float], list[str]], None]
"""Is told the truth of each step: power by channel, and the channels that are outside the resident's limits."""


class SimulatedHome:
    """With no seed, the devices are exactly as their settings say, and the readings have no noise."""

    def __init__(
        self,
        home: Installation,
        surroundings: Surroundings,
        seed: Sequence[int] | None,
        now: datetime,
        step_seconds: int = 60,
        hardware: Mapping[str, Builder] | None = None,
    ) -> None:
        """`hardware` names the devices that are not the usual model of their kind."""
        self._builders = {name: SIMULATED[device.kind] for name, device in home.devices.items()} | dict(hardware or {})
        self._home, self._zone, self._surroundings, self._seed = home, home.zone, surroundings, seed
        self.time, self._step_seconds = now.timestamp(), step_seconds
        self.devices = {name: self._build(name, self.time) for name in home.devices}
        self.electronics: dict[str, Electronics] = {}
        self._tanks = home.having(lambda device: device.shares_unit_with)
        self.observer: Observer | None = None
        self._present: tuple[Step, dict[str, float]] | None = None
        self._overloaded_seconds = 0.0

    def install(self, interfaces: Mapping[str, Interface]) -> dict[str, SimulatedTable]:
        """Gives the drivers for a gateway. Until then, each device's own controller runs it."""
        noise = None if self._seed is None else random.Random(str(list(self._seed)))
        for name in GRID, OUTDOOR, *self.devices:
            interface = interfaces.get(name, Interface())
            self.electronics[name] = Electronics(self._home.devices.get(name), interface, noise, self.time)
        for tank, pump in self._tanks.items():
            if (way := self.electronics[tank].interface.way) and way.has_two_contacts:
                self.electronics[tank].knobs = self.electronics[pump].knobs
        roles: dict[str, list[Role]] = {name: ["power", *each.readings()] for name, each in self.devices.items()}
        roles[GRID] = ["power", *PHASE_ROLES[: self._home.grid.phases if self._home.grid.fuse_a else 0]]
        roles[OUTDOOR] = ["temperature"]
        return {
            name: SimulatedTable.of(name, each.interface, each.registers, frozenset(roles[name]))
            for name, each in self.electronics.items()
        }

    def break_device(self, name: str, malfunction: Malfunction | None) -> None:
        self.electronics[name].suffer(malfunction, self.time)
        self.devices[name].inputs, self._present = self.electronics[name].inputs(), None

    def receive(self) -> bool:
        """Lets the devices take what has reached them by now. True if any has."""
        arrivals = [
            name for name in self.devices if name in self.electronics and self.electronics[name].receive(self.time)
        ]
        for name in arrivals + [tank for tank, pump in self._tanks.items() if pump in arrivals]:
            self.devices[name].inputs, self._present = self.electronics[name].inputs(), None
        return bool(arrivals)

    def present(self) -> tuple[Step, dict[str, float]]:
        """The rest of this step, with the power by channel that holds until a setting arrives. Sensors report it."""
        if self._present is None:
            step = self._step_from(self.time, self._step_seconds - self.time % self._step_seconds)
            self._present = step, self._powers_kw(step, self.devices)
            if self.electronics:
                self._report(*self._present)
        return self._present

    def step(self, until: float) -> None:
        """Goes on to the next moment at which anything changes, and no further than `until`."""
        self.receive()
        step, powers_kw = self.present()
        due_at = min((each.due_at for each in self.electronics.values()), default=math.inf)
        end = min(until, step.start + step.seconds, due_at)
        step = step._replace(seconds=end - step.start)
        broken = [name for name, device in self.devices.items() if device.advance(step, powers_kw[name])]
        self._overloaded_seconds = self._overloaded_seconds + step.seconds if self._is_overloaded(powers_kw) else 0
        if self.observer:
            self.observer(step, powers_kw, [*broken, GRID] if self._overloaded_seconds > OVERLOAD_SECONDS else broken)
        self.time, self._present = end, None
        self.receive()

    def adopt(self, home: Installation) -> None:
        for name, device in self.devices.items():
            device.adopt(home.devices[name], self.time)

    def advance(self, now: datetime) -> None:
        end = now.timestamp()
        while self.time < end:
            self.step(end)

    def live_through_past(self, days: int) -> list[IntervalRecord]:
        """Let thermostats run the days before now, and return what a gateway would have recorded of them.

        Batteries, cars and appliances rest, and start as their settings say.
        """
        end = int(self.time // SLOT_SECONDS * SLOT_SECONDS)
        begin, records = end - days * 86400, []
        lived = {name: self._build(name, begin) for name, old in self.devices.items() if old.has_past}
        noise, noise_k = random.Random(str(self._seed)), 0 if self._seed is None else 0.02
        for start in range(begin, end, SLOT_SECONDS):
            step = self._step_from(start, SLOT_SECONDS)
            levels = {
                level_channel(name): level + (noise.gauss(0, noise_k) if role == "temperature" else 0)
                for name, device in lived.items()
                for role, level in device.readings().items()
            }
            if step.conditions.outdoor_c is not None:
                levels[level_channel(OUTDOOR)] = step.conditions.outdoor_c
            powers_kw = self._powers_kw(step, lived)
            for name, device in lived.items():
                device.advance(step, powers_kw[name])
                device.running_cost = 0.0
            records.append(IntervalRecord(start, start + SLOT_SECONDS, powers_kw, levels))
        self.devices.update(lived)
        return records

    def _report(self, step: Step, powers_kw: Mapping[str, float]) -> None:
        meter: dict[Role, float] = {"power": powers_kw[GRID]}
        if self._home.grid.fuse_a:
            meter |= dict(zip(PHASE_ROLES, self._amps(powers_kw), strict=False))
        self.electronics[GRID].report(meter, self.time)
        if step.conditions.outdoor_c is not None:
            self.electronics[OUTDOOR].report({"temperature": step.conditions.outdoor_c}, self.time)
        for name, device in self.devices.items():
            self.electronics[name].report({"power": powers_kw[name], **device.readings()}, self.time)

    def _amps(self, powers_kw: Mapping[str, float]) -> list[float]:
        """The household, and a device that names no phases, draw evenly on all."""
        grid = self._home.grid
        phase_kw = [powers_kw[GRID] / grid.phases] * grid.phases
        for name, each in self.electronics.items():
            for at in range(grid.phases) if (phases := each.interface.phases) else ():
                phase_kw[at] += powers_kw[name] * ((at + 1 in phases) / len(phases) - 1 / grid.phases)
        return [1000 * kw / grid.volts for kw in phase_kw]

    def _is_overloaded(self, powers_kw: Mapping[str, float]) -> bool:
        (min_kw, max_kw), fuse_a = self._home.grid.limits_kw, self._home.grid.fuse_a
        if fuse_a and max(self._amps(powers_kw)) > fuse_a + _ROUNDING_KW:
            return True
        for circuit in self._home.circuits.values():
            low_kw, high_kw = circuit.limits_kw
            if not low_kw - _ROUNDING_KW <= sum(powers_kw[name] for name in circuit.devices) <= high_kw + _ROUNDING_KW:
                return True
        return not min_kw - _ROUNDING_KW <= powers_kw[GRID] <= max_kw + _ROUNDING_KW

    def _build(self, name: str, now: float) -> SimulatedDevice:
        seed = None if self._seed is None else [*self._seed, list(self._home.devices).index(name) + 1]
        return self._builders[name](self._home.devices[name], Chance(seed, self._zone), now)

    def _step_from(self, start: float, seconds: float) -> Step:
        return Step(start, start + offset_seconds(start, self._zone), seconds, self._surroundings(start, seconds))

    def _powers_kw(self, step: Step, devices: Mapping[str, SimulatedDevice]) -> dict[str, float]:
        """A battery in its normal mode answers all the rest, so it comes last. PV that fits nowhere is clipped."""
        total_kw = step.conditions.load_kw
        powers_kw, circuits = {LOAD: total_kw}, self._home.circuits.values()

        def room_kw(name: str) -> float:
            """For feeding, on the device's circuits."""
            own = (circuit for circuit in circuits if name in circuit.devices)
            rooms_kw = (sum(powers_kw.get(each, 0) for each in c.devices) - c.limits_kw[0] for c in own)
            return min(rooms_kw, default=math.inf)

        for name in sorted(devices, key=lambda name: devices[name].follows_meter):
            powers_kw[name] = devices[name].power_kw(step, min(total_kw, room_kw(name)) if circuits else total_kw)
            total_kw += powers_kw[name]
            for tank, pump in self._tanks.items():
                if name in (tank, pump) and tank in powers_kw and pump in powers_kw:
                    # The unit puts its tank first.
                    tank_kw, pump_kw = (self._home.devices[each].running_kw[1] for each in (tank, pump))
                    cut_kw = (
                        max(powers_kw[pump] - pump_kw * (1 - powers_kw[tank] / tank_kw), 0) if powers_kw[tank] else 0
                    )
                    powers_kw[pump], total_kw = powers_kw[pump] - cut_kw, total_kw - cut_kw
        for name in devices if circuits else ():
            if self._home.devices[name].solar_peak_kw:
                powers_kw[name] += (clipped_kw := min(max(-room_kw(name), 0), -powers_kw[name]))
                total_kw += clipped_kw
        powers_kw[GRID] = total_kw
        return powers_kw
