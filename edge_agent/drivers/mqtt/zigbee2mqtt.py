"""`type = "zigbee2mqtt"`: a plug, a relay, a thermostat or a thermometer."""

import json
from typing import Literal

from edge_agent.devices.kind import DeviceKind
from edge_agent.drivers.mqtt.bus import Bus
from edge_agent.drivers.mqtt.fields import Field, FieldKnob, Peer
from edge_agent.drivers.mqtt.preset import RelayPreset
from edge_agent.drivers.readings import NoReading, Role, Sensor, as_flag, as_number
from edge_agent.drivers.steering.base import Scale, Steering
from edge_agent.drivers.steering.relay import Relay, RelayTimer
from edge_agent.drivers.steering.thermostat import Thermostat
from edge_agent.drivers.table import DriverContext, Port, Subject

# Each question is radio traffic.
_POLL_SECONDS = 60
_ONE_PURPOSE_MODES = {"off", "heat", "cool", "dry", "fan_only", "sleep"}


class Zigbee2MqttTable(RelayPreset):
    type: Literal["zigbee2mqtt"]
    power_field: str = "power"
    control_field: str | None = None

    @property
    def _control_key(self) -> str:
        return self.control_field or ("state" if self.steering == "relay" else "occupied_heating_setpoint")

    def source(self, role: Role | Literal["steering"]) -> str:
        return f"{self.topic} {self._control_key}" if role == "steering" else self.topic

    def steering_fault(self, subject: Subject) -> str:
        if "/" not in self.topic:
            return f'write topic in full, like "zigbee2mqtt/{self.topic}"'
        if self.steering == "setpoint" and subject.mode == "cool" and not self.control_field:
            return 'to cool, name its setpoint, like control_field = "occupied_cooling_setpoint"'
        return self._unless_one_of("relay", "setpoint")

    def open(self, subject: Subject, site: DriverContext) -> Port:
        bus = Bus.of(site)
        peer = Peer(bus, self.topic, [f"{self.topic.partition('/')[0]}/bridge/state", f"{self.topic}/availability"])
        sensors: dict[Role, Sensor] = {}
        if "power" in self.roles(subject):
            power = Field(peer, (self.topic, self.power_field))
            sensors["power"] = power.sensor("power", "W", site.volts, "since changed")
        if self.temperature_field:
            temperature = Field(peer, (self.topic, self.temperature_field))
            sensors["temperature"] = temperature.sensor("temperature", "°C", site.volts)
        if self.steering or "power" in sensors:
            # Any answer brings the whole state.
            question = json.dumps({self._control_key if self.steering else "state": ""})
            bus.poll(lambda: bus.publish(f"{self.topic}/get", question), _POLL_SECONDS)
        return Port(
            sensors, self._steering(peer, subject.device, subject.mode) if self.steering and subject.device else None
        )

    def _steering(self, peer: Peer, device: DeviceKind, needed: str) -> Steering:
        key, field = self._control_key, Field(peer, (self.topic, self._control_key))

        def send(value: object, **more: object) -> None:
            peer.bus.publish(f"{self.topic}/set", json.dumps({key: value, **more}))

        def close_for(_on: bool, seconds: float) -> None:
            # With on_time, ON becomes another Zigbee command, which some relays ignore altogether.
            send("ON")
            send("ON", on_time=int(seconds))

        if self.steering == "relay":
            contact = FieldKnob(field, as_flag, lambda on: send("ON" if on else "OFF"))
            timer = RelayTimer(close_for, only_opens=True, doubt="some Zigbee relays ignore the timer, on_time")
            return Relay(contact, self.wired_to, device, timer)
        mode = Field(peer, (self.topic, "system_mode"))

        def mode_fault() -> str:
            try:
                word = str(mode.known().value)
            except NoReading:
                return ""
            # Zigbee has a setpoint for each direction, so `auto` leaves no doubt about what ours does.
            if word not in _ONE_PURPOSE_MODES - {needed}:
                return ""
            return f"{self.topic} is set to {word}. Set it to {needed} to have it steered"

        return Thermostat(FieldKnob(field, as_number, send, lambda: Scale("°C", step=0.5)), device, mode_fault)
