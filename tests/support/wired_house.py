"""A house of sluggish devices with their own thermostats, behind the MQTT driver, on a virtual clock.

Messages skip the broker, so that hours pass in a second. The presets' tests cover that part.
"""

from datetime import timedelta
from types import SimpleNamespace
from unittest import mock

import numpy as np

from edge_agent.cycle.gateway import Gateway
from edge_agent.drivers.control.home import HomeDrivers
from edge_agent.drivers.mqtt.bus import Bus
from edge_agent.drivers.simulated.device import Inputs
from edge_agent.drivers.simulated.home import SimulatedHome
from edge_agent.drivers.simulated.surroundings import Day, DayByDay
from edge_agent.forecast.outlook import Outside
from edge_agent.home.controls_file import ControlsFile
from edge_agent.home.tariff import TariffPrices
from edge_agent.runtime.service import GatewayService, Surroundings
from edge_agent.snapshot import Measurement
from edge_agent.store import Store
from tests.support.homes import PRICES, home_settings
from tests.support.messages import NOW

NORMAL = {
    "battery": {"control": "0", "enable": "OFF"},
    "car": {"control": "16", "enable": "ON"},
    "pump": {"control": "21"},
    "tank": {"control": "ON"},
}
LAG_SECONDS = 3
_NO_FEEDS = SimpleNamespace(warnings=lambda _now: (), currency="EUR")


def _table(name):
    def place(what, **more):
        return {"topic": f"{name}/{what}", **more}

    def knob(what, **more):
        return place(what, command_topic=f"{name}/{what}/set", **more)

    return {"type": "mqtt", "power": place("power", unit="kW")} | {
        "grid": {"currents": [place(f"l{phase}") for phase in (1, 2, 3)]},
        "outdoor": {"power": None, "temperature": place("temperature")},
        "pv": {},
        "battery": {"soc": place("soc"), "steering": "power", "control": knob("control"), "enable": knob("enable")},
        "car": {"ready": place("ready"), "steering": "power", "phases": [1, 2, 3], "enable": knob("enable")}
        | {"control": knob("control", unit="A", min=6, max=16)},
        "pump": {"temperature": place("temperature"), "steering": "setpoint", "control": knob("control")},
        "tank": {"temperature": place("temperature"), "steering": "relay", "control": knob("control"), "phases": [2]},
    }[name]


def plain_days(_date):
    return Day(np.full(1440, 0.7), np.zeros(1440), np.full(1440, 3.0))


class WiredHouse:
    def __init__(self, folder, devices, days=plain_days, prices=PRICES, step_seconds=1, **tables):
        drivers = {name: _table(name) for name in ("grid", "outdoor", *devices)}
        tables = {"mqtt": {"broker": "mqtt://127.0.0.1:9"}, "timing": {"cycle_seconds": 10}} | tables
        self.settings = home_settings(devices=devices, drivers=drivers, **tables)
        self.physics = SimulatedHome(self.settings, DayByDay(days, self.settings.zone), [0], NOW)
        self.knobs = {f"{name}/{key}": text for name in devices for key, text in NORMAL.get(name, {}).items()}
        self.seconds, self._step_seconds, self._folder, self._prices = 0, step_seconds, folder, prices
        self.writes, self._in_transit, self._heating = [], [], {}
        self.oven_amps, self.amps, self.distort = 0, [0, 0, 0], lambda _topic, text: text
        self.is_deaf = False
        self.switch("control", True)
        self.start()

    @property
    def now(self):
        return NOW + timedelta(seconds=self.seconds)

    def start(self):
        """Calling it again is a restart after a crash."""
        self.home = HomeDrivers(self.settings, self._folder, lambda: self.seconds, lambda: self.now)
        self._bus = Bus.of(self.home.site)
        self._bus.fault, self._bus._client = "", mock.Mock(publish=self._hear)
        self.store = Store(self._folder / "gateway.db", durable=False)
        outside = Outside(TariffPrices(self.settings.tariff, self._prices, self.settings.zone))
        self.gateway = Gateway(self.settings, self.home, outside, self.store, self.now)
        self.gateway.start()
        self._station = GatewayService(
            self.settings, self.gateway, Surroundings(ControlsFile(self._folder), _NO_FEEDS, devices=self.home)
        )

    def run(self, seconds, watch=lambda: None, gateway_runs=True):
        """Gives what `watch` saw at each step."""
        seen = []
        for _ in range(seconds // self._step_seconds):
            self._live()
            self.home.tick()
            if gateway_runs:
                self._station.step(self.now)
            seen.append(watch())
            self.seconds += self._step_seconds
        return seen

    def switch(self, name, on):
        ControlsFile(self._folder).switch(name, on, self.now)

    def warning(self, words):
        return next((warning for warning in self.gateway.warnings if words in warning), None)

    def power_kw(self, name):
        return round(self.truth[name].power_kw, 1)

    def _hear(self, topic, text, **_):
        self.writes.append((self.seconds, topic.removesuffix("/set"), text))
        if not self.is_deaf:
            self._in_transit.append(self.writes[-1])

    def _live(self):
        while self._in_transit and self._in_transit[0][0] + LAG_SECONDS <= self.seconds:
            _, topic, text = self._in_transit.pop(0)
            self.knobs[topic] = text
        self.physics.advance(self.now)
        for name in self.settings.devices.keys() & NORMAL:
            self.physics.devices[name].inputs = self._inputs(name)
        step, powers_kw = self.physics.present()
        self.truth = {
            "grid": Measurement(powers_kw["grid"]),
            "outdoor": Measurement(temperature_c=step.conditions.outdoor_c),
        }
        for name, device in self.physics.devices.items():
            levels = map(device.readings().get, ("soc", "temperature", "ready"))
            self.truth[name] = Measurement(powers_kw[name], None, *levels)
        tank_kw = self.truth["tank"].power_kw if "tank" in self.truth else 0
        self.amps = [
            (self.truth["grid"].power_kw - tank_kw) / 0.69 + more for more in (self.oven_amps, tank_kw / 0.23, 0)
        ]
        said = dict(self.knobs) | {f"grid/l{at + 1}": round(amps, 1) for at, amps in enumerate(self.amps)}
        for name, read in self.truth.items():
            said[f"{name}/power"] = read.power_kw and round(read.power_kw * (-1 if name == "pv" else 1), 3)
            said[f"{name}/soc"], said[f"{name}/ready"] = read.soc and round(100 * read.soc), read.ready
            said[f"{name}/temperature"] = read.temperature_c and round(read.temperature_c, 1)
        said["grid/power"] = round(sum(self.amps) * 0.23, 3)
        for topic, value in said.items():
            if value is not None and (text := self.distort(topic, str(value))) is not None:
                self._bus._on_message(None, None, SimpleNamespace(topic=topic, payload=text.encode(), retain=False))

    def _inputs(self, name):
        control, is_enabled = self.knobs[f"{name}/control"], self.knobs.get(f"{name}/enable") == "ON"
        if name == "battery":
            return Inputs(level_kw=float(control) / 1000 if is_enabled else None)
        if name == "car":
            return Inputs(is_enabled, float(control) * 0.69)
        if name == "tank":
            return Inputs(control == "ON")
        air_c, half_k = self.physics.devices[name].air_c, 0.25 if self._heating.get(name) else -0.25
        self._heating[name] = air_c < float(control) + half_k
        return Inputs(self._heating[name])
