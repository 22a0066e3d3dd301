"""A gateway whose Home Assistant is played by a test, minute by minute."""

from datetime import timedelta

from edge_agent.cli.cosim.lines import GivenEntities, Line
from edge_agent.drivers.control.home import HomeDrivers
from edge_agent.snapshot import Command
from tests.support.homes import home_settings
from tests.support.messages import NOW


def state(value, **attributes):
    return {"state": str(value), "attributes": attributes}


def kw(value):
    return state(value, unit_of_measurement="kW")


def played_home(devices, drivers, **tables):
    drivers = {"grid": {"power": "sensor.grid"}} | drivers
    drivers = {name: {"type": "home_assistant"} | table for name, table in drivers.items()}
    return home_settings(devices=devices, drivers=drivers, home_assistant={"token": "unused"}, **tables)


class PlayedDevices:
    """A `HomeDrivers` alone, which the test commands in the gateway's place."""

    def __init__(self, settings, folder=None, entities=None):
        self.now, self.entities = NOW, entities or GivenEntities()
        connections = {"home_assistant": self.entities}
        self.home = HomeDrivers(settings, folder, lambda: self.now.timestamp(), lambda: self.now, connections)

    def minute(self, states):
        """Gives the data of the calls."""
        self.now += timedelta(minutes=1)
        self.entities.take_states(Line(time=self.now.isoformat(), states=states))
        self.home.tick()
        return [call.fields for call in self.entities.take_calls()]

    def tell(self, name, setpoint_c):
        command = None if setpoint_c is None else Command(1, self.now + timedelta(days=1), setpoint_c)
        self.home.write(name, command, self.now)

    def read(self, name):
        return self.home.read(self.now)[name]


class Obedient(PlayedDevices):
    """Its entities show each call a step later. `calls` has them all, each as its entity or service and its value."""

    def __init__(self, settings, states, folder=None):
        super().__init__(settings, folder)
        self.states, self.calls, self.ignored = {"sensor.grid": kw(1)} | states, [], set()
        self.home.guards_fuse = True
        self.run(10)

    def show(self, entity, value, **attributes):
        self.states[entity] = state(value, **self.states.get(entity, {}).get("attributes", {}) | attributes)

    def shown(self, entity):
        return self.states[entity]["state"]

    def command(self, name, power_kw, **more):
        command = None if power_kw is None else Command(power_kw, self.now + timedelta(days=1), **more)
        self.home.write(name, command, self.now)
        return self.run(20)

    def run(self, seconds, step_seconds=2):
        """Gives the calls of this time."""
        before = len(self.calls)
        for _ in range(seconds // step_seconds):
            self.now += timedelta(seconds=step_seconds)
            self.entities.take_states(Line(time=self.now.isoformat(), states=self.states))
            self.home.tick()
            for call in self.entities.take_calls():
                self._obey(call)
        return self.calls[before:]

    def _obey(self, call):
        value = next(iter(call.fields.values()), call.service.removeprefix("turn_"))
        is_own = call.entity in self.states
        self.calls.append((call.entity, value) if is_own else (f"{call.domain}.{call.service}", call.fields))
        if call.service == "set_temperature":
            self.show(call.entity, self.shown(call.entity), **call.fields)
        elif is_own and call.entity not in self.ignored:
            self.show(call.entity, self.now.isoformat() if call.service == "press" else value)
