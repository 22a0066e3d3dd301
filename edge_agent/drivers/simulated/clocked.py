"""A simulated home behind the real steering, on a virtual clock."""

import threading
from collections.abc import Mapping
from datetime import datetime

from edge_agent.drivers.control.home import HomeDrivers
from edge_agent.drivers.installation import Installation
from edge_agent.drivers.simulated.home import SimulatedHome
from edge_agent.drivers.simulated.interface import Interface
from edge_agent.snapshot import Command, Measurement
from hearth_runtime.slots import from_epoch


class ClockedHome:
    """The fast loop runs at each moment at which anything changes or falls due, in place of four times a second."""

    def __init__(self, home: Installation, house: SimulatedHome, interfaces: Mapping[str, Interface]) -> None:
        self.house, tables = house, house.install(interfaces)
        self.drivers = HomeDrivers(home.with_drivers(tables), None, lambda: house.time, lambda: from_epoch(house.time))
        self.drivers.guards_fuse = True
        self._ticked_at: float | None = None
        self._has_news, self._lock = False, threading.RLock()

    def read(self, now: datetime) -> Mapping[str, Measurement]:
        with self._lock:
            self.advance(now)
            if self._has_news:
                self.settle()
            self.house.present()
            self._ticked_at = self.house.time
            return self.drivers.read(now)

    def write(self, device: str, command: Command | None, now: datetime) -> None:
        with self._lock:
            self.advance(now)
            self.drivers.write(device, command, now)
            self._has_news = True

    def advance(self, now: datetime) -> None:
        """In whole seconds."""
        with self._lock:
            while self.house.time < (end := int(now.timestamp())):
                self.settle()
                self.house.step(min(end, self.drivers.due_at()))

    def settle(self) -> None:
        """Runs the fast loop until nothing more happens in this instant."""
        is_due, self._has_news = self._has_news or self._ticked_at != self.house.time, False
        while is_due or self.house.receive():
            self.house.present()
            self.drivers.tick()
            self._ticked_at, is_due = self.house.time, False
