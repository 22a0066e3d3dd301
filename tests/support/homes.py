"""A plain home for gateway tests: 1 kW of load, one battery, and one cheap hour that starts at `NOW`."""

import numpy as np

from edge_agent.drivers.simulated import SimulatedHome
from edge_agent.drivers.surroundings import Day
from edge_agent.gateway import Gateway
from edge_agent.settings import HomeSettings
from edge_agent.store import Store
from protocol.prices import PriceSeries
from protocol.slots import slot_of
from tests.support.messages import MINUTE, NOW

BATTERY = {"kind": "battery", "capacity_kwh": 10, "charge_kw": 4, "discharge_kw": 4, "min_soc": 0.1, "soc": 0.2}
PRICES = PriceSeries(slot_of(NOW), np.array([0.1] * 4 + [0.4] * 200))


def home_settings(**tables):
    defaults = {"timezone": "UTC", "devices": {"battery": BATTERY}, "tariff": {"export_price": 0}}
    return HomeSettings.model_validate(defaults | {"timing": {"cycle_seconds": 60}} | tables)


def steady_days(_date):
    return Day(np.ones(1440), np.zeros(1440))


class RunningHome:
    def __init__(self, folder, days=steady_days, prices=PRICES, **tables):
        self.settings, self.now, self._folder, self._prices = home_settings(**tables), NOW, folder, prices
        self.house = SimulatedHome(self.settings, days, np.random.default_rng(0), NOW)
        self.start()

    def start(self):
        self.store = Store(self._folder / "gateway.db", durable=False)
        self.gateway = Gateway(self.settings, self.house, self._prices, self.store, self.now)
        self.gateway.start()

    def stop(self):
        self.gateway.stop(self.now)
        self.store.close()

    def run(self, minutes):
        for _ in range(minutes):
            self.gateway.cycle(self.now)
            self.now += MINUTE

    def exchange(self):
        self.gateway.exchange(self.now)

    @property
    def command_kw(self):
        command = self.house.batteries["battery"].command
        return None if command is None else command.power_kw
