"""`type = "evcc"`: a charge point of evcc, steered by its mode and its highest current."""

from typing import Literal

from pydantic import Field as Limits

from edge_agent.devices.ev import Ev
from edge_agent.devices.kind import RUNNING_KW
from edge_agent.drivers.mqtt.bus import Bus
from edge_agent.drivers.mqtt.fields import Field, FieldKnob, Peer
from edge_agent.drivers.readings import NoReading, Role, Sample, Sensor, as_flag, as_number
from edge_agent.drivers.steering.base import EnableSwitch, Scale
from edge_agent.drivers.steering.power_level import LEAST_CHARGING_AMPS, PowerLevel
from edge_agent.drivers.table import DriverContext, DriverTable, Port, Subject
from hearth_runtime.addresses import Topic

# evcc reads its devices every 30 s unless it is told otherwise.
_SILENT_SECONDS = 150


class EvccTable(DriverTable):
    needs_table = "mqtt"
    usual_answer_seconds = 30

    type: Literal["evcc"]
    topic: Topic = "evcc"
    loadpoint: int = Limits(1, ge=1, le=64)

    def roles(self, subject: Subject) -> set[Role]:
        return {"power", "ready"}

    def source(self, role: Role | Literal["steering"]) -> str:
        return f"{self.topic}/loadpoints/{self.loadpoint}"

    def steering_fault(self, subject: Subject) -> str:
        return self._unless_one_of("power") if isinstance(subject.device, Ev) else 'evcc is for a device of kind "ev"'

    def open(self, subject: Subject, site: DriverContext) -> Port:
        bus, root = Bus.of(site), self.source("steering")
        peer = Peer(bus, self.topic, [f"{self.topic}/status"], _SILENT_SECONDS)
        bus.listen(f"{self.topic}/updated", peer.spoke)
        power, connected, mode, most_amps, least_amps, phases = (
            Field(peer, (f"{root}/{key}", ""))
            for key in ("chargePower", "connected", "mode", "maxCurrent", "minCurrent", "phasesActive")
        )
        sensors: dict[Role, Sensor] = {
            "power": power.sensor("power", "W", site.volts, "never"),
            "ready": lambda: Sample(as_flag(connected.known().value, connected.source)),
        }
        if self.steering is None or (device := subject.device) is None:
            return Port(sensors)

        def scale() -> Scale:
            # On one phase, the full power would take three times the current that the circuit is rated for.
            rated_amps = round(device.running_kw[1] / self.kw_per_amp(device, site))
            return Scale("A", _number_or(least_amps, LEAST_CHARGING_AMPS), rated_amps, step=1)

        def kw_per_amp() -> float:
            # Mode `now` moves a charger to all its phases, and evcc may need a round to do and measure that.
            try:
                known = mode.known()
                has_settled = known.value == "now" and bus.clock() - known.changed_at >= self.answers_within_seconds
                in_use = phases.number() if has_settled and power.number() > 1000 * RUNNING_KW else 0
            except NoReading:
                in_use = 0
            return in_use * site.volts / 1000 if in_use in (1, 2, 3) else self.kw_per_amp(device, site)

        number_knob = FieldKnob(
            most_amps, as_number, lambda amps: bus.publish(f"{root}/maxCurrent/set", f"{amps:g}"), scale
        )
        enable = FieldKnob(mode, _as_mode, lambda word: bus.publish(f"{root}/mode/set", str(word)))
        return Port(sensors, PowerLevel(number_knob, EnableSwitch(enable, "now", "off"), device, kw_per_amp))


def _as_mode(raw: object, source: str) -> str:
    if not raw:
        raise NoReading(f"{source} is empty")
    return str(raw)


def _number_or(field: Field, usual: float) -> float:
    try:
        return field.number()
    except NoReading:
        return usual
