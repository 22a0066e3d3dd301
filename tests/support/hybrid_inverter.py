"""A home with a Sungrow-like inverter whose meter answers its modes, over HTTP or on a virtual clock."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime

from edge_agent.check.trial import Trial
from edge_agent.drivers.control.home import HomeDrivers
from edge_agent.drivers.home_assistant.entities import Entities, State
from edge_agent.drivers.readings import NoReading
from tests.support.homes import home_settings
from tests.support.init_runs import HomeAssistantWithDevices
from tests.support.inverter_entities import OFF, Installed, number, select, sensor

MODE, POWER, MOST_OUT = "select.inverter_mode", "number.inverter_power", "number.inverter_most_discharge"
SETPOINT, REMOTE = "number.inverter_setpoint", "switch.inverter_remote"
ENTITIES = {
    "sensor.inverter_grid": sensor(0),
    "sensor.inverter_battery": sensor(0),
    "sensor.inverter_soc": sensor(50, "%"),
    MODE: select("Auto", "Charge", "Discharge"),
    POWER: number(0, 0, 5000),
    MOST_OUT: number(4200, 0, 5000),
    SETPOINT: number(0, -5000, 5000),
    REMOTE: OFF,
}
INVERTER = Installed("hybrid", {"inverter": ENTITIES}, ("stop",))


def option(name, entity=MODE):
    return {"service": "select.select_option", "entity_id": entity, "option": name}


def value(to, entity=POWER):
    return {"service": "number.set_value", "entity_id": entity, "value": to}


MODES = {
    "normal": [option("Auto"), value("{found}", MOST_OUT)],
    "hold": [value(0, MOST_OUT)],
    "charge": [value("{power_w}"), option("Charge")],
    "discharge": [value("{power_w}"), option("Discharge")],
}
BY_POWER = {"steering": "power", "modes": None, "control": SETPOINT, "enable": REMOTE}


def tables(url="http://127.0.0.1:9", modes=None, battery=None, driver=None, devices=None, drivers=None, **more):
    own = {"power": "sensor.inverter_battery", "soc": "sensor.inverter_soc", "steering": "mode"}
    own |= {"modes": MODES | (modes or {})} | (driver or {})
    rated = {"kind": "battery", "capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5, "min_soc": 0.1}
    named = {"grid": {"power": "sensor.inverter_grid"}, "battery": own} | (drivers or {})
    return {
        "home_assistant": {"url": url, "token": "a-token"},
        "devices": {"battery": rated | (battery or {})} | (devices or {}),
        "drivers": {
            name: {"type": "home_assistant"} | {key: each for key, each in table.items() if each is not None}
            for name, table in named.items()
        },
    } | more


def write_home(folder, url, **settings):
    def toml(item):
        if isinstance(item, dict):
            return f"{{ {', '.join(f'{key} = {toml(each)}' for key, each in item.items())} }}"
        return f"[{', '.join(map(toml, item))}]" if isinstance(item, list) else json.dumps(item)

    home = {"timezone": "UTC", "tariff": {"import_price": 0.3, "export_price": 0.1}} | tables(url, **settings)
    (folder / "home.toml").write_text("".join(f"{key} = {toml(each)}\n" for key, each in home.items()))


@dataclass
class Physics:
    load_kw: Callable[[float], float] = lambda _seconds: 0.8
    gains: dict = field(default_factory=dict)
    """By the select's option: the share of the asked power that it runs at, or None if it ignores the option."""
    ignores_hold: bool = False
    never_leaves: str = ""
    battery_sign: int = 1
    meter_sign: int = 1
    most_charge_kw: float = 5
    _is_latched: bool = False

    def step(self, shown, seconds):
        """The battery's and the meter's true power."""
        load_kw, mode = self.load_kw(seconds), shown(MODE)
        self._is_latched |= mode == self.never_leaves
        mode = self.never_leaves if self._is_latched else mode
        battery_kw = max(-load_kw, -5 if self.ignores_hold else -float(shown(MOST_OUT)) / 1000)
        if shown(REMOTE) == "on":
            battery_kw = float(shown(SETPOINT)) / 1000
        elif mode != "Auto" and (gain := self.gains.get(mode, 1)) is not None:
            battery_kw = gain * float(shown(POWER)) / (1000 if mode == "Charge" else -1000)
        battery_kw = min(battery_kw, self.most_charge_kw)
        return battery_kw, load_kw + battery_kw

    def readings(self, battery_kw, meter_kw):
        battery_w, meter_w = 1000 * self.battery_sign * battery_kw, 1000 * self.meter_sign * meter_kw
        return {"sensor.inverter_battery": battery_w, "sensor.inverter_grid": meter_w}


def _state_after(service, data):
    return data.get("option", data.get("value", service.removeprefix("turn_")))


class InverterOverHttp(HomeAssistantWithDevices):
    def __init__(self, *installed, **more):
        super().__init__(INVERTER, *installed, **more)
        self.physics, self.on_call = Physics(), lambda _data: None
        self._settle()

    def _settle(self):
        for entity, watts in self.physics.readings(*self.physics.step(self.state, 0)).items():
            self.show(entity, watts)

    def _obey(self, service, data):
        self.calls.append((service, data))
        self.show(data["entity_id"], _state_after(service, data))
        self._settle()
        self.on_call(data)


class VirtualHome(Entities):
    """The battery's sensor reports `late_seconds` after the meter."""

    def __init__(self, folder, physics=None, shown=None, late_seconds=1, **settings):
        super().__init__()
        self.physics, self.seconds, self.calls, self.powers_kw = physics or Physics(), 0.0, [], []
        self.shown, self.deaf, self._late_seconds = ENTITIES | (shown or {}), set(), late_seconds
        self.each_step = lambda: False
        self.home = home_settings(**tables(**settings))
        self.devices = HomeDrivers(self.home, folder, lambda: self.seconds, connections={"home_assistant": self})
        self.wait(0)

    def __getitem__(self, entity):
        return self.shown[entity][0]

    def __setitem__(self, entity, state):
        self.shown[entity] = state, self.shown[entity][1]

    def wait(self, seconds):
        self.seconds += seconds
        self.powers_kw.append(self.physics.step(self.__getitem__, self.seconds))
        late_kw = self.powers_kw[max(len(self.powers_kw) - 1 - 4 * self._late_seconds, 0)][0]
        for entity, watts in self.physics.readings(late_kw, self.powers_kw[-1][1]).items():
            self[entity] = watts
        return self.each_step()

    def tried(self):
        """By mode, the verdict and the words as one text."""
        self.trial = Trial(self.home, self.devices, "battery", self.wait)
        return {each.words.split()[0].strip(":"): f"{each.verdict} {each.words}" for each in self.trial.run()}

    def _latest(self, entity):
        if entity not in self.shown:
            raise NoReading(f"Home Assistant has no entity {entity}")
        state, attributes = self.shown[entity]
        return State.model_construct(state=str(state), attributes=attributes, last_updated=datetime.now(UTC)), 0

    def temperature_unit(self, entity):
        return "°C"

    def call(self, device, call):
        self.calls.append(call)
        if call.entity not in self.deaf:
            self[call.entity] = _state_after(call.service, call.fields)

    def is_delivered(self, device):
        return True
