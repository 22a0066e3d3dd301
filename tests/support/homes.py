"""A plain home for gateway tests: 1 kW of load, one battery, and one cheap hour that starts at `NOW`."""

import numpy as np

from edge_agent.cycle.gateway import Gateway
from edge_agent.drivers.simulated.catalogue import exact_interfaces
from edge_agent.drivers.simulated.clocked import ClockedHome
from edge_agent.drivers.simulated.home import SimulatedHome
from edge_agent.drivers.simulated.surroundings import Day, DayByDay
from edge_agent.forecast.outlook import Outside
from edge_agent.home.settings import HomeSettings
from edge_agent.home.tariff import TariffPrices
from edge_agent.store import Store
from energy_data.prices import PriceSeries
from hearth_runtime.slots import slot_of
from protocol.transport.link import Link
from tests.support.messages import MINUTE, NOW

BATTERY = {"kind": "battery", "capacity_kwh": 10, "charge_kw": 4, "discharge_kw": 4, "min_soc": 0.1, "soc": 0.2}
PRICES = PriceSeries(slot_of(NOW), np.array([0.1] * 4 + [0.4] * 200))


def home_settings(**tables):
    defaults = {"timezone": "UTC", "devices": {"battery": BATTERY}, "tariff": {"export_price": 0}}
    return HomeSettings.model_validate(defaults | {"timing": {"cycle_seconds": 60}} | tables)


def steady_days(_date):
    return Day(np.ones(1440), np.zeros(1440), np.zeros(1440))


class RunningHome:
    def __init__(
        self, folder, days=steady_days, prices=PRICES, start_delay_s=0, hardware=None, make_link=Link, interfaces=None,
        **tables,
    ):  # fmt: skip
        self._make_link = make_link
        self.settings, self.now, self._folder, self._prices = home_settings(**tables), NOW, folder, prices
        self.house = SimulatedHome(self.settings, DayByDay(days, self.settings.zone), [0], NOW, hardware=hardware)
        self.devices = ClockedHome(self.settings, self.house, exact_interfaces(self.settings) | (interfaces or {}))
        self._start_delay_s, self.broke_limit, self.grid_kw = start_delay_s, False, []
        self.house.observer = self._observe
        self.start()

    def start(self):
        self.store = Store(self._folder / "gateway.db", durable=False)
        outside = Outside(TariffPrices(self.settings.tariff, self._prices, self.settings.zone))
        self.gateway = Gateway(
            self.settings, self.devices, outside, self.store, self.now, self._make_link, self._start_delay_s
        )
        self.gateway.start()

    def stop(self):
        self.gateway.stop(self.now)
        self.store.close()

    def run(self, minutes):
        for _ in range(minutes):
            self.gateway.cycle(self.now)
            self.now += MINUTE

    def _observe(self, step, powers_kw, broke_limit):
        self.broke_limit |= bool(broke_limit)
        self.grid_kw.append(powers_kw["grid"])

    def trace_kw(self, device, minutes):
        """What the device draws in each of the next minutes."""
        drawn_kw = []
        for _ in range(minutes):
            self.run(1)
            drawn_kw.append(self.power_kw(device))
        return np.array(drawn_kw)

    def exchange(self):
        self.gateway.exchange(self.now)

    @property
    def command_kw(self):
        command = self.command("battery")
        return None if command is None else command.power_kw

    def command(self, device):
        """The one in force."""
        self.devices.settle()
        return self.devices.drivers.steered[device].command

    def power_kw(self, device):
        self.devices.settle()
        return self.house.present()[1][device]
