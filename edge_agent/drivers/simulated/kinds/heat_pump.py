"""A simulated heat pump or air conditioner. In its normal mode a thermostat runs it.

With a seed, a unit that the gateway plans has traits that no setting tells of: furniture that takes up heat, a
thermostat that holds the room short of its setpoint, less efficiency in a warmer room, and perhaps a backup heater.
"""

import math
from dataclasses import astuple, dataclass, replace
from functools import cache

from edge_agent.devices.heat_pump import HeatPump
from edge_agent.drivers.readings import Role
from edge_agent.drivers.simulated.device import Chance, SimulatedDevice, Step
from edge_agent.drivers.simulated.kinds.run_times import Relay
from hearth_runtime.slots import SLOT_SECONDS
from home_physics.building import Building

COMFORT_TOLERANCE_K = 0.5
# A thermostat that is turned up for a relay or a number cuts out this far beyond the resident's limit.
_ROOM_CUT_OUT_K = 0.25
_EARLY_START_SECONDS = 2 * 3600
_FURNITURE_HOURS, _BACKUP_SWING_K = 0.75, 0.6


@dataclass(frozen=True)
class Quirks:
    furniture_share: float = 0.0
    """Of the heat capacity that the settings give to the air."""
    short_k: float = 0.0
    cop_loss_per_k: float = 0.0
    backup_gap_k: float = math.inf

    @classmethod
    def drawn(cls, settings: HeatPump, chance: Chance) -> "Quirks":
        if chance.seed is None or settings.setpoint_c is not None:
            return cls()
        furniture, short, loss, backup, gap = chance.spreads(5, occasion=2)
        gap_k = 1.9 + 0.3 * gap if settings.mode == "heat" and backup > 0 else math.inf
        return cls(0.25 + 0.1 * furniture, 0.15 + 0.15 * short, 0.025 + 0.01 * loss, gap_k)


class SimulatedHeatPump(SimulatedDevice):
    has_past = True

    def __init__(self, settings: HeatPump, chance: Chance, now: float) -> None:
        spreads, told = chance.spreads(8), astuple(settings.building)
        self.building = Building(*(value * (1 + 0.2 * spread) for value, spread in zip(told, spreads, strict=False)))
        self._settings, self._cop_share, self._relay = settings, 1 + 0.05 * spreads[-1], Relay(settings, now)
        self.air_c = settings.described(now, chance.zone).measured.temperature_c or 0.0
        deadband, self._phase, self._turn = chance.spreads(3, occasion=1)
        self._deadband_k = settings.deadband_k * (1 + 0.2 * deadband)
        self.wall_c, self._has_been_in_band, self._was_calling = settings.wall_c, False, self._relay.on
        self.quirks, self._furniture_c, self._is_backup_on = Quirks.drawn(settings, chance), self.air_c, False
        self._furniture_kwh_per_k = self.quirks.furniture_share * float(self.building.air_kwh_per_k)
        bare = replace(self.building, air_kwh_per_k=self.building.air_kwh_per_k - self._furniture_kwh_per_k)
        self._step = cache(lambda seconds: [part.ravel().tolist() for part in bare.step(seconds / 3600)])

    @property
    def _to_furniture_kw(self) -> float:
        return self._furniture_kwh_per_k * (self.air_c - self._furniture_c) / _FURNITURE_HOURS

    def _after(self, step: Step, power_kw: float) -> tuple[float, float]:
        outdoor_c = step.conditions.outdoor_c or 0.0
        if self.wall_c is None:
            self.wall_c = float(self.building.settled_wall_c(self.air_c, outdoor_c))
        heat_kw = float(self.building.free_heat_kw(step.conditions.solar_w_m2)) - self._to_furniture_kw
        if power_kw:
            pump, backup_kw = self._settings, max(power_kw - self._settings.rated_kw, 0)
            beyond_k = pump.sign * (self.air_c - (pump.min_c if pump.sign > 0 else pump.max_c))
            cop_share = self._cop_share * (1 - self.quirks.cop_loss_per_k * beyond_k)
            heat_kw += backup_kw + (power_kw - backup_kw) * cop_share * float(pump.heat_per_kw(outdoor_c))
        carry, per_outdoor, per_kw = self._step(step.seconds)
        air_c, wall_c = (
            carry[2 * at] * self.air_c
            + carry[2 * at + 1] * self.wall_c
            + per_outdoor[at] * outdoor_c
            + per_kw[at] * heat_kw
            for at in (0, 1)
        )
        return air_c, wall_c

    def power_kw(self, step: Step, others_kw: float) -> float:
        pump = self._settings
        if self.inputs.may_run is False:
            return 0.0
        if self.inputs.may_run:
            room_k = pump.spare_k(self.air_c, step.local)[1]
            if pump.modulating:
                return self.inputs.within_level(pump.rated_kw) if room_k > -_ROOM_CUT_OUT_K else 0.0
            return pump.rated_kw * self._relay.thermostat(step.start, room_k > 0, room_k < -_ROOM_CUT_OUT_K)
        if (setpoint_c := self._setpoint_c) is not None:
            compressor_kw = (self._reaching_kw if pump.modulating else self._thermostat_kw)(step, setpoint_c)
            return compressor_kw + pump.rated_kw * (compressor_kw == pump.rated_kw and self._calls_backup)
        spare_k = min(pump.spare_k(self.air_c, step.local + ahead)[0] for ahead in (0, _EARLY_START_SECONDS))
        if not pump.modulating:
            return pump.rated_kw * self._relay.thermostat(step.start, spare_k < 0.1, spare_k > 1)
        return self._reaching_kw(step, self.air_c + pump.sign * (0.25 - spare_k))

    @property
    def _setpoint_c(self) -> float | None:
        """As the thermostat acts on it."""
        if self.inputs.setpoint_c is None:
            return self._settings.setpoint_c
        return self.inputs.setpoint_c - self._settings.sign * self.quirks.short_k

    @property
    def _calls_backup(self) -> bool:
        if (setpoint_c := self.inputs.setpoint_c) is None:
            return False
        return setpoint_c - self.air_c > self.quirks.backup_gap_k - _BACKUP_SWING_K * self._is_backup_on

    def _is_calling(self, setpoint_c: float) -> bool:
        """A thermostat goes on calling while a relay holds its unit off."""
        lacking_k, half_k = self._settings.sign * (setpoint_c - self.air_c), self._deadband_k / 2
        return lacking_k >= half_k or (self._was_calling and lacking_k > -half_k)

    def _reaching_kw(self, step: Step, aim_c: float) -> float:
        """The power that would bring the air there a quarter of an hour from now."""
        ahead, rated_kw = step._replace(seconds=SLOT_SECONDS), self._settings.rated_kw
        resting_c, running_c = self._after(ahead, 0)[0], self._after(ahead, rated_kw)[0]
        return rated_kw * min(max((aim_c - resting_c) / (running_c - resting_c), 0), 1)

    def _thermostat_kw(self, step: Step, setpoint_c: float) -> float:
        pump, half_k = self._settings, self._deadband_k / 2
        if step.seconds >= SLOT_SECONDS:
            # Such a step spans whole cycles. It ends at a point of the cycle that differs from home to home.
            return self._reaching_kw(step, setpoint_c + half_k * self._phase)
        is_calling = self._is_calling(setpoint_c)
        return pump.rated_kw * self._relay.thermostat(step.start, is_calling, not is_calling)

    def advance(self, step: Step, power_kw: float) -> bool:
        self._was_calling = self._setpoint_c is not None and self._is_calling(self._setpoint_c)
        furniture_k = (self.air_c - self._furniture_c) * step.seconds / 3600 / _FURNITURE_HOURS
        self._is_backup_on = power_kw > self._settings.rated_kw
        self.air_c, self.wall_c = self._after(step, power_kw)
        self._furniture_c += furniture_k
        spare_k, room_k = self._settings.spare_k(self.air_c, step.local + step.seconds - 1)
        self.outside_band_k = -min(spare_k, room_k)
        if self._settings.setpoint_c is not None and step.seconds >= SLOT_SECONDS:
            self._relay.on = self._was_calling = 2 * power_kw / self._settings.rated_kw - 1 > self._turn
            return False
        self._has_been_in_band |= spare_k >= 0
        uncomfortable = spare_k < -COMFORT_TOLERANCE_K and self._has_been_in_band
        return (
            self._relay.switch(step.start, power_kw > 0)
            or uncomfortable
            or (room_k < -COMFORT_TOLERANCE_K and power_kw > 0)
        )

    def readings(self) -> dict[Role, float]:
        return {"temperature": self.air_c}

    @property
    def stored_kwh(self) -> float:
        building, wall_c = self.building, self.air_c if self.wall_c is None else self.wall_c
        heat_kwh = building.air_kwh_per_k * self.air_c + building.wall_kwh_per_k * wall_c
        heat_kwh += self._furniture_kwh_per_k * (self._furniture_c - self.air_c)
        return float(self._settings.sign * heat_kwh / self._settings.cop)
