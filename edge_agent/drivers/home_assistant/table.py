"""`type = "home_assistant"`"""

from functools import partial
from typing import Literal

from pydantic import Field

from edge_agent.devices.kind import DeviceKind
from edge_agent.drivers.home_assistant.charger import ChargerKeys
from edge_agent.drivers.home_assistant.entities import DEVICE_SECONDS, METER_SECONDS, Entities, domain_of
from edge_agent.drivers.home_assistant.knobs import NUMBERS, SELECTS, SWITCHES, Number, Switch
from edge_agent.drivers.home_assistant.modes import ModeLists
from edge_agent.drivers.home_assistant.rest import RestEntities
from edge_agent.drivers.home_assistant.setpoint import ReversibleSteering, Setpoint, SetpointSteering
from edge_agent.drivers.home_assistant.steady_power import SteadyMeter, steady_battery, steady_device
from edge_agent.drivers.readings import Role, Sample, Sensor, as_flag, as_number, by_role, in_our_unit, less, to_celsius
from edge_agent.drivers.steering.base import Steering
from edge_agent.drivers.steering.modes import battery_modes
from edge_agent.drivers.steering.phases import SwitchedPhases
from edge_agent.drivers.table import DriverContext, Port, Subject
from edge_agent.snapshot import BatteryModes
from energy_data.home_assistant import EntityId

CONNECTION = "home_assistant"
THERMOSTATS = "climate", "water_heater"


def entities_of(site: DriverContext) -> Entities:
    return site.shared(CONNECTION, lambda: RestEntities(site.tables["home_assistant"], site.clock))


class HomeAssistantTable(ChargerKeys):
    needs_table = "home_assistant"

    type: Literal["home_assistant"]
    power: EntityId | None = None
    power_out: EntityId | None = None
    currents: tuple[EntityId, ...] = Field((), max_length=3)
    soc: EntityId | None = None
    temperature: EntityId | None = None
    modes: ModeLists | None = None
    boost: EntityId | None = None
    running: EntityId | None = None
    running_states: tuple[str, ...] = ()

    def _entities(self) -> dict[Role, str]:
        thermostat = self.control if domain_of(self.control) in THERMOSTATS else None
        temperature = self.temperature or thermostat
        power = self.power or (temperature if domain_of(temperature) in THERMOSTATS else thermostat)
        if power is None and self.can_only_ask and domain_of(self.control) in SWITCHES:
            power = self.control
        climate = next((each for each in (thermostat, temperature) if domain_of(each) == "climate"), None)
        more: dict[Role, str | None] = {"running": self.running, "cooling": climate}
        named = by_role(power, self.soc, temperature, self.ready, self.currents)
        return named | {role: entity for role, entity in more.items() if entity}

    @property
    def has_contacts(self) -> bool:
        return self.boost is not None

    @property
    def guesses_power(self) -> bool:
        return domain_of(self._entities().get("power")) in THERMOSTATS + SWITCHES

    def roles(self, subject: Subject) -> set[Role]:
        device, is_switch = subject.device, domain_of(self._entities().get("power")) in SWITCHES
        can_guess = device is not None and (device.runs_by_the_clock or not is_switch)
        unused = {"power": self.guesses_power and not can_guess, "cooling": not subject.is_reversible}
        return {role for role in self._entities() if not unused.get(role)}

    def source(self, role: Role | Literal["steering"]) -> str:
        if role == "steering":
            return self.modes.source if self.modes else self.control or self.start or "its heat pump"
        return self._entities()[role]

    @property
    def battery_modes(self) -> BatteryModes | None:
        return battery_modes(dict(self.modes)) if self.modes else None

    @property
    def _controls(self) -> tuple[str, ...]:
        named = self.control, self.enable, self.start, self.stop, self.phase_switch, self.boost
        return tuple(filter(None, (*named, *(self.modes.entities if self.modes else ()))))

    def steering_fault(self, subject: Subject) -> str:
        if bool(self.way and self.way.takes_calls) != bool(self.modes):
            return f'steering = "mode" and the table [drivers.{subject.name}.modes] go together'
        if self.modes:
            return (
                "steering by mode takes no control or switch beside its calls"
                if self._controls[: -len(self.modes.entities) or None]
                else ""
            )
        if self.way and self.way.has_two_contacts:
            is_paired = (
                domain_of(self.control) in SWITCHES and domain_of(self.boost) in SWITCHES and self.control != self.boost
            )
            is_served = not self._controls and subject.device and subject.device.shares_unit_with
            return (
                ""
                if is_served or (is_paired and len(self._controls) == 2)
                else "SG-Ready needs the switch that blocks the unit in control, and the other in boost"
            )
        if self.boost:
            return 'boost goes with steering = "sg_ready"'
        if fault := self._starter_fault(subject) or self._phases_fault(subject):
            return fault
        if (way := self.way) is None:
            return "control and enable need steering to be set" if self._controls else ""
        domains = THERMOSTATS + NUMBERS if way.takes_setpoint else NUMBERS if way.sets_level else SWITCHES + SELECTS
        if domain_of(self.control) not in domains and not (way.is_contact and self.start):
            return f"steering by {way.name} needs a {' or '.join(domains)} entity in control"
        if self.enable and not way.sets_level:
            return "enable is a switch that goes with steering by power"
        return ""

    def open(self, subject: Subject, site: DriverContext) -> Port:
        entities = entities_of(site)
        site.reference_time = entities.reference_time
        for entity in filter(None, (*self._entities().values(), self.power_out, *self._controls)):
            entities.watch(entity, METER_SECONDS if subject.is_grid else DEVICE_SECONDS)
        sensors = {
            role: self._sensor(role, self._entities()[role], entities, subject, site) for role in self.roles(subject)
        }
        if self.power_out and "power" in sensors:
            sensors["power"] = less(sensors["power"], self._sensor("power", self.power_out, entities, subject, site))
        if "power" in sensors:
            sensors["power"] = self._allow_steady(sensors["power"], entities, subject, site)
        if self.steering is None or subject.device is None:
            return Port(sensors)
        entities.add_caller(subject.name)
        steering = self._steering(entities, subject, self.control or "", subject.device, site)
        steering.transit_seconds = partial(entities.transit_seconds, self._controls)
        return Port(sensors, steering)

    def _allow_steady(self, power: Sensor, entities: Entities, subject: Subject, site: DriverContext) -> Sensor:
        if subject.is_grid:
            return SteadyMeter(power, self.source("power"), self.stale_seconds, site).read
        if subject.device and subject.device.storage and (soc := self.soc):
            return steady_battery(power, lambda: entities.state(soc)[1])
        return power if self.stale_seconds else steady_device(power)

    def _sensor(self, role: Role, entity: str, entities: Entities, subject: Subject, site: DriverContext) -> Sensor:
        if domain_of(entity) in THERMOSTATS and role != "running":
            thermostat = Setpoint(entities, subject.name, entity, subject.mode, subject.is_reversible)
            if role == "cooling":
                return thermostat.cooling
            if role == "power" and subject.device:
                return partial(thermostat.guessed_power, subject.device.running_kw[1])
            return thermostat.temperature

        if role == "power" and domain_of(entity) in SWITCHES and subject.device:
            contact, rated_kw = Switch(entities, subject.name, entity), subject.device.running_kw[1]
            return lambda: Sample(rated_kw if contact.get() else 0.0)
        usual_unit = {"soc": "%", "temperature": entities.assumed_temperature_unit}.get(role, "")

        def read() -> Sample:
            state, age_seconds = entities.state(entity)
            if role == "ready":
                return Sample(as_flag(state.state, entity, self.ready_states))
            if role == "running":
                advice = "List the states that mean hot water in running_states"
                return Sample(as_flag(state.state, entity, self.running_states, advice))
            if domain_of(entity) == "weather":
                number = as_number(state.attributes.get("temperature"), entity)
                return Sample(to_celsius(number, str(state.attributes.get("temperature_unit") or usual_unit), entity))
            unit = str(state.attributes.get("unit_of_measurement") or usual_unit)
            value = in_our_unit(role, as_number(state.state, entity), unit, site.volts, entity)
            # Only a power is sure to change. The rest is trusted until Home Assistant calls it unavailable.
            return Sample(value, age_seconds if role == "power" else 0)

        return read

    def _steering(
        self, entities: Entities, subject: Subject, control: str, device: DeviceKind, site: DriverContext
    ) -> Steering:
        name = subject.name
        if self.modes:
            return self.modes.steering(entities, name, device)
        if domain_of(control) in THERMOSTATS:
            steering = ReversibleSteering if subject.is_reversible else SetpointSteering
            return steering(Setpoint(entities, name, control, subject.mode, subject.is_reversible), device)
        enable, number = self._start_switch(entities, name), Number(entities, name, control)
        if self.way and self.way.has_two_contacts:
            block, boost = Switch(entities, name, control), Switch(entities, name, self.boost) if self.boost else None
            return self._built_steering(device, site, lambda: block, lambda _: number, None, boost)
        if self.phase_switch and enable:
            phases = self._phase_switch(entities, name, self.phase_switch)
            return SwitchedPhases(number, enable, phases, device, len(set(self.phases)), site.volts, site.clock)
        return self._built_steering(device, site, partial(self._contact, entities, name), lambda _: number, enable)
