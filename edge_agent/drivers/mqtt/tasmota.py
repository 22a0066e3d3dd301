"""`type = "tasmota"`: a relay or plug. It is asked, since by itself it reports only every five minutes."""

from typing import Literal

from pydantic import Field as Limits

from edge_agent.drivers.mqtt.bus import Bus
from edge_agent.drivers.mqtt.fields import Field, FieldKnob, Peer
from edge_agent.drivers.mqtt.preset import METER_POLL_SECONDS, POLL_SECONDS, SILENT_SECONDS, RelayPreset
from edge_agent.drivers.readings import NoReading, Role, Sample, Sensor, as_flag, as_number, to_celsius
from edge_agent.drivers.steering.relay import Relay, RelayTimer
from edge_agent.drivers.table import DriverContext, Port, Subject


class TasmotaTable(RelayPreset):
    type: Literal["tasmota"]
    relay: int = Limits(1, ge=1, le=32)
    power_field: str = "ENERGY.Power"

    def source(self, role: Role | Literal["steering"]) -> str:
        return f"{self.topic} relay {self.relay}" if role == "steering" else self.topic

    def open(self, subject: Subject, site: DriverContext) -> Port:
        bus, topic, relay = Bus.of(site), self.topic, self.relay
        peer = Peer(bus, topic, [f"tele/{topic}/LWT"], SILENT_SECONDS)

        def field(path: str) -> Field:
            return Field(peer, (f"stat/{topic}/STATUS10", f"StatusSNS.{path}"), (f"tele/{topic}/SENSOR", path))

        def ask() -> None:
            bus.publish(f"cmnd/{topic}/Status", "10")
            if self.steering:
                bus.publish(f"cmnd/{topic}/POWER{relay}", "")

        def switch(on: object, seconds: float = 0) -> None:
            # PulseTime would be stored, and would outlast the gateway. Firmware that lacks TimedPower ignores it.
            word = "ON" if on else "OFF"
            bus.publish(f"cmnd/{topic}/TimedPower{relay}", "")
            if seconds:
                bus.publish(f"cmnd/{topic}/TimedPower{relay}", f"{seconds * 1000:.0f},{word}")
            bus.publish(f"cmnd/{topic}/POWER{relay}", word)

        bus.poll(ask, 2 * METER_POLL_SECONDS if subject.is_grid else POLL_SECONDS)
        sensors: dict[Role, Sensor] = {}
        if "power" in self.roles(subject):
            sensors["power"] = self._power(field(self.power_field), subject)
        if self.temperature_field:
            sensors["temperature"] = _temperature(field(self.temperature_field), field("TempUnit"))
        if self.steering is None or subject.device is None:
            return Port(sensors)
        keys = ["POWER1", "POWER"] if relay == 1 else [f"POWER{relay}"]
        contact = FieldKnob(Field(peer, *((f"stat/{topic}/RESULT", key) for key in keys)), as_flag, switch)
        timer = RelayTimer(switch, doubt="its timer works only with firmware that has the command TimedPower")
        return Port(sensors, Relay(contact, self.wired_to, subject.device, timer))

    def _power(self, field: Field, subject: Subject) -> Sensor:
        def read() -> Sample:
            known = field.known()
            watts = known.value if isinstance(known.value, list) else [known.value]
            if len(watts) > 1 and not subject.is_grid and not (watts := watts[self.relay - 1 : self.relay]):
                raise NoReading(f"{field.source} has no channel {self.relay}")
            kw = sum(as_number(value, field.source) for value in watts) / 1000
            return Sample(kw, field.peer.bus.clock() - known.heard.at)

        return read


def _temperature(field: Field, unit: Field) -> Sensor:
    def read() -> Sample:
        age_seconds = field.peer.bus.clock() - field.known().heard.at
        return Sample(to_celsius(field.number(), str(unit.known().value), field.source), age_seconds)

    return read
