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
