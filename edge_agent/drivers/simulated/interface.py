"""How a simulated device is reached: its knobs, its sensors, and what each setting of the knobs asks of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from edge_agent.devices.appliance import Appliance
from edge_agent.devices.battery import Battery
from edge_agent.devices.heat_pump import HeatPump
from edge_agent.devices.kind import DeviceKind
from edge_agent.drivers.simulated.device import Inputs
from edge_agent.drivers.steering.base import Scale, Value
from edge_agent.drivers.steering.relay import Wiring
from edge_agent.snapshot import SteeringKind

CONTROL, ENABLE = "control", "enable"
"""The knobs' names."""
_NO_SCALE = Scale("")


@dataclass(frozen=True)
class Reporting:
    """A sensor reports at multiples of `seconds`, and rounds to `step`. Zero is at once, and exactly."""

    seconds: int = 0
    step: float = 0.0


@dataclass(frozen=True)
class Interface:
    """The default is a device that is only measured, by perfect sensors."""

    steering: SteeringKind | None = None
    scale: Scale = _NO_SCALE
    found: float = 0.0
    """The number or the setpoint before anything steers it."""
    kw_per_unit: float = 1.0
    has_enable: bool = False
    invert: bool = False
    wired_to: Wiring = "mains"
    phases: tuple[int, ...] = ()
    answer_seconds: float | None = None
    """What the gateway's settings say. It is not told `lag_seconds`, the truth."""
    lag_seconds: int = 0
    power: Reporting = Reporting()
    level: Reporting = Reporting()
    """Of its charge or its temperature."""

    def found_knobs(self, device: DeviceKind) -> dict[str, Value]:
        if self.steering is None:
            return {}
        if self.steering == "relay":
            return {CONTROL: self.wired_to in ("mains", "enable")}
        if self.has_enable:
            return {CONTROL: self.found, ENABLE: not isinstance(device, Battery)}
        return {CONTROL: self.found}

    def accepted(self, value: Value) -> Value:
        """A number as the device keeps it."""
        if isinstance(value, bool):
            return value
        return float(min(max(rounded(float(value), self.scale.step), self.scale.low), self.scale.high))

    def inputs(self, device: DeviceKind, knobs: Mapping[str, Value]) -> Inputs:
        """It shares no code with the steering, so that a wrong sign or unit there shows here."""
        if self.steering is None:
            return Inputs()
        if self.steering == "relay":
            return self._relay_inputs(device, bool(knobs[CONTROL]))
        number, is_enabled = float(knobs[CONTROL]), knobs.get(ENABLE, True)
        if self.steering == "setpoint":
            return Inputs(setpoint_c=(number - 32) / 1.8 if self.scale.unit == "°F" else number)
        if isinstance(device, Battery):
            return Inputs(level_kw=(-number if self.invert else number) * self.kw_per_unit) if is_enabled else Inputs()
        return Inputs(may_run=bool(is_enabled), level_kw=number * self.kw_per_unit)

    def _relay_inputs(self, device: DeviceKind, is_closed: bool) -> Inputs:
        is_appliance = isinstance(device, Appliance)
        if self.wired_to == "request":
            return Inputs(may_run=True if is_closed else False if is_appliance else None)
        if is_closed == (self.wired_to == "block"):
            return Inputs(may_run=False, has_supply=self.wired_to != "mains")
        # A contact in series cannot start these two. Any other has had its own thermostat turned up.
        keeps_own_mind = is_appliance or (isinstance(device, HeatPump) and device.setpoint_c is not None)
        return Inputs(may_run=None if keeps_own_mind else True)


def rounded(value: float, step: float) -> float:
    return round(step * math.floor(value / step + 0.5), 6) if step else value
