"""Steering by a thermostat that may have a range. Its setting is then the steered end and the resident's other end."""

from dataclasses import replace

from edge_agent.devices.kind import DeviceKind
from edge_agent.drivers.home_assistant.setpoint import Setpoint
from edge_agent.drivers.readings import OnItsSchedule, from_celsius
from edge_agent.drivers.steering.base import Scale, Setting
from edge_agent.drivers.steering.thermostat import Thermostat
from edge_agent.snapshot import Command

# Nest keeps the ends of a range 1.67 K apart, by moving the one that was not set.
_KEPT_GAP_K = 2
# A thermostat that keeps a wider gap is recognised up to this one.
_WIDEST_GAP_K = 4


class SetpointSteering(Thermostat):
    def __init__(self, setpoint: Setpoint, device: DeviceKind) -> None:
        super().__init__(setpoint, device, setpoint.mode_fault)
        self._entity = setpoint
        self._awaited: tuple[float, float] | None = None
        """A range that was sent, is narrower than the resident's, and does not show yet."""
        self._pushed: dict[float, float] = {}
        """Where the thermostat has moved the other end to, and from where."""
        self._last_shown: float | None = None

    def present(self) -> Setting:
        if self._entity.follows_schedule:
            raise OnItsSchedule(self._entity.mode_fault())
        steered, other = float(self._entity.get()), self._entity.other_end()
        return (steered,) if other is None else (steered, self._before_push(steered, other))

    def setting(self, command: Command, present: Setting, normal: Setting) -> Setting:
        if len(normal) == 1 or command.setpoint_c is None:
            return super().setting(command, present, normal)
        scale, (found, other) = self._entity.scale(), map(float, normal)
        furthest = scale.fit(other - self._sign * _degrees(_KEPT_GAP_K, scale))
        if self._sign > 0:
            scale = replace(scale, high=max(furthest, found))
        else:
            scale = replace(scale, low=min(furthest, found))
        return self._setpoint(command.setpoint_c, float(present[0]), scale), other

    def reshaped(self, setting: Setting, present: Setting) -> Setting:
        return setting[0], *present[1:]

    def send(self, setting: Setting, present: Setting | None, normal: Setting) -> None:
        is_narrower = len(setting) > 1 and self._sign * (float(setting[0]) - float(normal[0])) > 0
        self._awaited = (float(setting[0]), float(setting[1])) if is_narrower else None
        self._entity.set(*setting)

    def _before_push(self, steered: float, other: float) -> float:
        """The other end as it was sent, where the thermostat itself has moved it. That is no change by hand."""
        if self._awaited is not None:
            sent, sent_other = self._awaited
            widest = _degrees(_WIDEST_GAP_K, self._entity.scale())
            if self._sign * (other - sent_other) > 0 and self._sign * (other - sent) <= widest:
                self._pushed = {other: sent_other}
            if steered == sent or (steered != self._last_shown and self.is_like(steered, sent)):
                self._awaited = None
        self._last_shown = steered
        if other not in self._pushed:
            self._pushed = {}
        return self._pushed.get(other, other)


def _degrees(kelvin: float, scale: Scale) -> float:
    return from_celsius(kelvin, scale.unit) - from_celsius(0, scale.unit)
