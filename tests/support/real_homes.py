"""A `HomeDrivers` whose fast loop a test drives by hand, on a clock that it can move."""

import time
from datetime import timedelta

from edge_agent.check.devices import device_findings
from edge_agent.drivers.control.home import HomeDrivers
from edge_agent.snapshot import Command
from tests.support.homes import home_settings
from tests.support.messages import NOW
from tests.support.system import eventually

METER = {"type": "mqtt", "power": {"topic": "meter"}}


class Rig:
    def __init__(self, folder, broker=None, **tables):
        tables = {"mqtt": {"broker": str(broker or "mqtt://127.0.0.1:9")}, "devices": {}} | tables
        tables["drivers"] = ({"grid": METER} if broker else {}) | tables["drivers"]
        self.settings, self._folder, self.skipped_seconds = home_settings(**tables), folder, 0
        self.start()

    def start(self):
        self.home = HomeDrivers(
            self.settings, self._folder, lambda: time.monotonic() + self.skipped_seconds, lambda: NOW
        )
        self.home.start(with_loop=False)

    def restart(self):
        """As after a crash: nothing is released."""
        self.home.stop()
        self.start()

    def until(self, check, step=lambda: None):
        return eventually(check, lambda: (step(), self.home.tick()), seconds=20)

    def read(self, name):
        return self.home.read(NOW)[name]

    def tell(self, name, power_kw, **more):
        self.home.write(name, None if power_kw is None else Command(power_kw, NOW + timedelta(days=2), **more), NOW)

    def wait_until_steerable(self, name, step=lambda: None):
        self.until(lambda: not (read := self.read(name)).access.left_alone and read.power_kw is not None, step)

    def wait_until_read_back(self, name):
        """Before that, a write may be repeated, and a release waits out the device's time to answer."""
        self.until(lambda: self.is_read_back(name))

    def is_read_back(self, name):
        return not self.home.steered[name].actuator._unconfirmed

    def skip(self, seconds):
        self.skipped_seconds += seconds

    def findings(self):
        """What `check` would say, as one text."""
        return " ".join(found.words for found in device_findings(self.settings, self.home, has_forecast=True))

    def warning(self, words):
        return next((warning for warning in self.home.warnings() if words in warning), None)
