"""Steering by a number that sets or caps the power, and perhaps a switch that puts the number in force."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from edge_agent.devices.battery import Battery
from edge_agent.devices.ev import Ev
from edge_agent.devices.kind import DeviceKind
from edge_agent.drivers.real.readings import KW_PER_UNIT, NoReading
from edge_agent.drivers.real.steering import Dial, Knob, Scale, Setting, Steering, Value
from edge_agent.snapshot import Command

DEADBAND_KW = 0.15
LEAST_CHARGING_AMPS = 6


@dataclass(frozen=True)
class Gate:
    """Starts and stops a car or a load. For a battery, it is on while the number rules."""

    knob: Knob
    on: Value = True
    off: Value = False


class PowerLevel(Steering):
    def __init__(
        self, dial: Dial, gate: Gate | None, device: DeviceKind, kw_per_amp: Callable[[], float], invert: bool = False
    ) -> None:
        self.knobs = [dial, gate.knob] if gate else [dial]
        self._dial, self._gate, self._device, self._kw_per_amp = dial, gate, device, kw_per_amp
        self._is_battery = isinstance(device, Battery)
        self._sign = -1 if device.produces or (invert and self._is_battery) else 1
        self.follows_meter = self._is_battery and gate is not None
        self.is_exact = not device.has_compressor

    def setting(self, command: Command, present: Setting, normal: Setting) -> Setting:
        scale, gate = self._dial.scale(), self._gate
        kw_per_unit, power_kw = self._kw_per_unit(scale), command.power_kw
        if gate and self._is_battery and (span := command.follows_meter_kw) and span[0] < power_kw < span[1]:
            return present[0], gate.off
        number = scale.fit(wanted := self._sign * power_kw / kw_per_unit, toward_zero=True)
        least = max(scale.low, LEAST_CHARGING_AMPS * (scale.unit == "A" and isinstance(self._device, Ev)))
        if not self._is_battery and (wanted <= 0 or wanted < 0.97 * least):
            return (present[0], gate.off) if gate and not self._device.produces else self._with_gate(scale.fit(0))
        number = max(number, least)
        if number and present[0] and abs(number - float(present[0])) * kw_per_unit < DEADBAND_KW:
            number = float(present[0])
        return self._with_gate(number)

    def objection(self, present: Setting, is_ours: bool) -> str:
        scale = self._dial.scale()
        self._kw_per_unit(scale)
        if self._is_battery and scale.low >= 0:
            return "its number takes no negative value, so it cannot both charge and discharge"
        if scale.low > 0 and not self._gate:
            return f"its number stops at {scale.low:g} {scale.unit}. Name the switch that turns it off in enable"
        return ""

    def kw_per_amp(self) -> float:
        return self._kw_per_amp()

    def slack(self) -> float:
        return self._dial.scale().step / 2 + 1e-6

    def _with_gate(self, number: float) -> Setting:
        return (number, self._gate.on) if self._gate else (number,)

    def _kw_per_unit(self, scale: Scale) -> float:
        units = KW_PER_UNIT | {"A": self._kw_per_amp(), "%": self._device.running_kw[1] / 100}
        if not 0 < units.get(scale.unit, 0) < math.inf:
            unit = "".join(filter(str.isprintable, scale.unit[:20]))
            raise NoReading(f"its number is in {unit or 'no unit'}, where W, kW, A or % is needed")
        return units[scale.unit]
