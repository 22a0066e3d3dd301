"""A simulated CHP unit. In its normal mode its store's charge runs it."""

import math
from functools import cache

from edge_agent.devices.chp import Chp
from edge_agent.drivers.readings import Role
from edge_agent.drivers.simulated.device import Chance, SimulatedDevice, Step
from edge_agent.drivers.simulated.kinds.run_times import Relay

STORE_TOLERANCE = 0.05


class SimulatedChp(SimulatedDevice):
    has_past = True

    def __init__(self, settings: Chp, chance: Chance, now: float) -> None:
        self._settings, self._relay, self.soc = settings, Relay(settings, now), settings.soc
        self._demand_share = cache(lambda hour: 1 + 0.25 * chance.spreads(1, hour)[0])

    def power_kw(self, step: Step, others_kw: float) -> float:
        unit, span = self._settings, self._settings.max_soc - self._settings.min_soc
        if self.inputs.may_run is False:
            return 0.0
        too_low, too_high = self.soc < unit.min_soc + 0.2 * span, self.soc > unit.max_soc - 0.2 * span
        if self.inputs.may_run:
            too_low, too_high = self.soc < unit.max_soc, self.soc >= min(unit.max_soc + STORE_TOLERANCE / 2, 1)
        return -unit.rated_kw * self._relay.thermostat(step.start, too_low, too_high)

    def advance(self, step: Step, power_kw: float) -> bool:
        unit, hours, on = self._settings, step.seconds / 3600, power_kw < 0
        demand_kw = unit.described_demand_kw(step.local) * self._demand_share(int(step.local // 3600))
        soc = (
            self.soc * math.exp(-unit.loss_per_hour * hours) + (unit.heat_kw * on - demand_kw) * hours / unit.store_kwh
        )
        self.soc = min(max(soc, 0), 1)
        self.running_cost += on * unit.fuel_kw * unit.fuel_price * hours
        too_soon = self._relay.switch(step.start, on) and soc < unit.max_soc - STORE_TOLERANCE
        return too_soon or soc < max(unit.min_soc - STORE_TOLERANCE, -0.005) or soc > unit.max_soc + STORE_TOLERANCE

    def readings(self) -> dict[Role, float]:
        return {"soc": self.soc}
