"""A simulated on/off unit that is reached only through its thermostat's setpoint, and hears of a change late."""

from dataclasses import replace

from edge_agent.devices.heat_pump import HeatPump
from edge_agent.drivers.simulated.device import Chance, Step
from edge_agent.drivers.simulated.thermal import SimulatedHeatPump
from edge_agent.snapshot import Access, Measurement

_STATED = Access("setpoint", answer_seconds=180)
"""The gateway is not told the true delay, which is from one to five minutes."""


class SimulatedThermostat(SimulatedHeatPump):
    def __init__(self, settings: HeatPump, chance: Chance, now: float) -> None:
        super().__init__(settings, chance, now)
        self.delay_seconds = 60 * round(3 + 2.49 * chance.spreads(1, occasion=2)[0])
        self._on_the_way: list[tuple[float, float | None]] = []
        self._heard_c: float | None = None

    def power_kw(self, step: Step, others_kw: float) -> float:
        while self._on_the_way and self._on_the_way[0][0] <= step.start:
            self._heard_c = self._on_the_way.pop(0)[1]
        setpoint_c = self._settings.setpoint_c if self._heard_c is None else self._heard_c
        assert setpoint_c is not None
        return self._thermostat_kw(step, setpoint_c)

    def advance(self, step: Step, power_kw: float) -> bool:
        self._on_the_way.append((step.start + self.delay_seconds, self.command.setpoint_c if self.command else None))
        return super().advance(step, power_kw)

    def measure(self, power_kw: float, energy_kwh: float, noise: float) -> Measurement:
        return replace(super().measure(power_kw, energy_kwh, noise), access=_STATED)
