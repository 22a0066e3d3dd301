"""Simulated PV and batteries."""

from edge_agent.devices.battery import Battery
from edge_agent.devices.pv import Pv
from edge_agent.drivers.readings import Role
from edge_agent.drivers.simulated.device import Chance, SimulatedDevice, Step

_SOC_TOLERANCE = 0.001


class SimulatedPv(SimulatedDevice):
    has_past = True

    def __init__(self, settings: Pv, chance: Chance, now: float) -> None:
        self._peak_kw = settings.peak_kw

    def power_kw(self, step: Step, others_kw: float) -> float:
        return -self.inputs.within_level(self._peak_kw * step.conditions.pv_kw_per_kwp)


class SimulatedBattery(SimulatedDevice):
    """Its normal mode is self-consumption."""

    def __init__(self, settings: Battery, chance: Chance, now: float) -> None:
        worn, charging, discharging = chance.spreads(3)
        self._settings, self.soc = settings, settings.soc
        self._actual = settings.model_copy(
            update={
                "capacity_kwh": settings.capacity_kwh * (1 - 0.04 * abs(worn)),
                "charge_efficiency": min(settings.charge_efficiency + 0.01 * charging, 1),
                "discharge_efficiency": min(settings.discharge_efficiency + 0.01 * discharging, 1),
            }
        )

    def power_kw(self, step: Step, others_kw: float) -> float:
        wish_kw, floor, ceiling = -others_kw, self._settings.floor_soc, self._settings.max_soc
        if self.inputs.level_kw is not None:
            wish_kw, floor, ceiling = self.inputs.level_kw, 0.0, 1.0
        most_kw = self._actual.power_to_reach_kw(ceiling if wish_kw > 0 else floor, self.soc, step.seconds / 3600)
        return min(wish_kw, max(most_kw, 0)) if wish_kw > 0 else max(wish_kw, min(most_kw, 0))

    def advance(self, step: Step, power_kw: float) -> bool:
        actual, hours, before = self._actual, step.seconds / 3600, self.soc
        stored_kw = power_kw * actual.charge_efficiency if power_kw > 0 else power_kw / actual.discharge_efficiency
        self.soc = min(max(self.soc + stored_kw * hours / actual.capacity_kwh, 0), 1)
        self.running_cost += actual.wear_cost * max(-power_kw, 0) * hours
        low, high = actual.min_soc - _SOC_TOLERANCE, actual.max_soc + _SOC_TOLERANCE
        return self.soc < min(low, before) or self.soc > max(high, before)

    def readings(self) -> dict[Role, float]:
        return {"soc": self.soc}

    @property
    def follows_meter(self) -> bool:
        return self.inputs.level_kw is None

    @property
    def stored_kwh(self) -> float:
        return self.soc * self._actual.capacity_kwh * self._actual.discharge_efficiency
