"""`type = "shelly"`: a relay or a three-phase meter of the second generation or later, through RPC."""

import json
import math
import zlib
from typing import Any, Literal

from pydantic import Field as Limits

from edge_agent.drivers.mqtt.bus import Bus
from edge_agent.drivers.mqtt.fields import Field, FieldKnob, Peer
from edge_agent.drivers.mqtt.preset import METER_POLL_SECONDS, POLL_SECONDS, SILENT_SECONDS, RelayPreset
from edge_agent.drivers.readings import PHASE_ROLES, Role, Sample, Sensor, as_flag
from edge_agent.drivers.steering.relay import Relay, RelayTimer
from edge_agent.drivers.table import DriverContext, Port, Subject

_POWER_KEYS = {"switch": "apower", "pm1": "apower", "em1": "act_power", "em": "total_act_power"}


class ShellyTable(RelayPreset):
    type: Literal["shelly"]
    component: str | None = Limits(None, pattern=r"^(switch|pm1|em1|em):\d+$")

    def _component(self, subject: Subject) -> str:
        return self.component or ("em:0" if subject.is_grid else "switch:0")

    def roles(self, subject: Subject) -> set[Role]:
        has_phases = subject.is_grid and self._component(subject).startswith("em:")
        return super().roles(subject) | set(PHASE_ROLES if has_phases else ())

    def source(self, role: Role | Literal["steering"]) -> str:
        return f"{self.topic} {self.component or ''}".strip()

    def steering_fault(self, subject: Subject) -> str:
        if self.steering and not self._component(subject).startswith("switch:"):
            return f"{self.component} is no switch"
        return super().steering_fault(subject)

    def open(self, subject: Subject, site: DriverContext) -> Port:
        bus, component = Bus.of(site), self._component(subject)
        kind, _, number = component.partition(":")
        peer = Peer(bus, self.topic, [f"{self.topic}/online"], SILENT_SECONDS)
        peer.advice = "Check its MQTT prefix, and turn on 'RPC over MQTT' in its settings"
        reply_to = f"{bus.client_id}-{zlib.crc32(f'{subject.name} {self.topic} {component}'.encode()):x}"

        def call(method: str, **params: Any) -> None:
            request = {"id": 1, "src": reply_to, "method": method} | ({"params": params} if params else {})
            bus.publish(f"{self.topic}/rpc", json.dumps(request))

        def field(path: str) -> Field:
            return Field(peer, (f"{reply_to}/rpc", f"result.{path}"), (f"{self.topic}/events/rpc", f"params.{path}"))

        def switch(on: object, seconds: float = 0) -> None:
            call("Switch.Set", id=int(number), on=bool(on), **({"toggle_after": seconds} if seconds else {}))
            call("Shelly.GetStatus")

        bus.poll(lambda: call("Shelly.GetStatus"), METER_POLL_SECONDS if subject.is_grid else POLL_SECONDS)
        sensors: dict[Role, Sensor] = {}
        for role in self.roles(subject):
            if role == "power":
                sensors[role] = field(f"{component}.{_POWER_KEYS[kind]}").sensor(role, "W", site.volts)
            elif role == "temperature":
                sensors[role] = field(self.temperature_field or "").sensor(role, "°C", site.volts)
            else:
                phase = f"{component}.{'abc'[PHASE_ROLES.index(role)]}"
                sensors[role] = _signed(
                    field(f"{phase}_current").sensor(role, "A", site.volts), field(f"{phase}_act_power")
                )
        if self.steering is None or subject.device is None:
            return Port(sensors)
        contact = FieldKnob(field(f"{component}.output"), as_flag, switch)
        return Port(sensors, Relay(contact, self.wired_to, subject.device, RelayTimer(switch)))


def _signed(current: Sensor, power: Field) -> Sensor:
    return lambda: Sample(math.copysign(current().value, power.number()), current().age_seconds)
