"""Steering by a thermostat's setpoint. The device's own controller decides when its compressor or element runs."""

from collections.abc import Callable

from edge_agent.devices.heat_pump import HeatPump
from edge_agent.devices.kind import DeviceKind
from edge_agent.drivers.real.readings import from_celsius
from edge_agent.drivers.real.relay import compressor_hold_seconds
from edge_agent.drivers.real.steering import Dial, Setting, Steering
from edge_agent.snapshot import Command

_HOLD_SECONDS = 120
_NEGLIGIBLE_STEPS = 0.1


class Thermostat(Steering):
    is_exact = False

    def __init__(self, dial: Dial, device: DeviceKind, mode_fault: Callable[[], str] = str) -> None:
        self.knobs, self._dial, self._mode_fault = [dial], dial, mode_fault
        self._sign = device.sign if isinstance(device, HeatPump) else 1
        self.hold_seconds = compressor_hold_seconds(device) if device.has_compressor else _HOLD_SECONDS

    def setting(self, command: Command, present: Setting, normal: Setting) -> Setting:
        if command.setpoint_c is None:
            return normal
        scale = self._dial.scale()
        wanted = from_celsius(command.setpoint_c, scale.unit)
        # Rounded toward comfort, or the band's edge would be missed by up to half a step.
        short = self._sign * (wanted - float(present[0]))
        if -scale.step + 1e-6 < short <= _NEGLIGIBLE_STEPS * scale.step:
            return present
        return (scale.fit(wanted + self._sign * (0.5 - _NEGLIGIBLE_STEPS) * scale.step),)

    def objection(self, present: Setting, is_ours: bool) -> str:
        return self._mode_fault()

    def slack(self) -> float:
        """Many a thermostat takes half degrees and shows whole ones."""
        return 0.51
