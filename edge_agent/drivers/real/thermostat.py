"""Steering by a thermostat's setpoint. The device's own controller decides when its compressor or element runs."""

from collections.abc import Callable

from edge_agent.devices.kind import DeviceKind
from edge_agent.drivers.real.readings import from_celsius
from edge_agent.drivers.real.relay import COMPRESSOR_HOLD_SECONDS
from edge_agent.drivers.real.steering import Dial, Setting, Steering
from edge_agent.snapshot import Command

_HOLD_SECONDS = 120
# A setpoint on the border between two steps would otherwise flip between them.
_STEPS_WORTH_A_WRITE = 0.75


class Thermostat(Steering):
    is_exact = False

    def __init__(self, dial: Dial, device: DeviceKind, mode_fault: Callable[[], str] = str) -> None:
        self.knobs, self._dial, self._mode_fault = [dial], dial, mode_fault
        self.hold_seconds = COMPRESSOR_HOLD_SECONDS if device.has_compressor else _HOLD_SECONDS

    def setting(self, command: Command, present: Setting, normal: Setting) -> Setting:
        if command.setpoint_c is None:
            return normal
        scale = self._dial.scale()
        wanted = from_celsius(command.setpoint_c, scale.unit)
        is_near = abs(wanted - float(present[0])) < _STEPS_WORTH_A_WRITE * scale.step
        return present if is_near else (scale.fit(wanted),)

    def objection(self, present: Setting, is_ours: bool) -> str:
        return self._mode_fault()

    def slack(self) -> float:
        """Many a thermostat takes half degrees and shows whole ones."""
        return 0.51
