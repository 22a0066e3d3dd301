"""For each driver, a device that takes any case of the contract: its table of settings, and its end of the wire."""

import json
from functools import cached_property
from typing import ClassVar

from tests.support.contract_cases import DEVICES, POWER_UNITS, ROOM, TEMPERATURE_UNITS, Step, device_settings
from tests.support.mqtt_devices import Played
from tests.support.sunspec import HYBRID, SunSpecServer, storage

ROLES = "soc", "temperature", "ready"


class Switchboard(Played):
    """One connection to the broker for hundreds of devices."""

    def __init__(self, broker):
        self.listeners = {}
        super().__init__(broker, [(topic, 0) for topic in ("+/rpc", "cmnd/#", "+/+/set", "+/+/get", "+/+/+/+/set")])

    def hear(self, topic, text):
        if listener := self.listeners.get(topic):
            listener(text)

    def report(self):
        for role, text in ("soc", "50"), ("temperature", str(ROOM["°C"])), ("ready", "on"):
            self.say(f"shared/{role}", text)


class StandIn:
    units: ClassVar = {"power": POWER_UNITS, "setpoint": TEMPERATURE_UNITS, "relay": [""]}
    units |= {"mode": ["W", "kW", "%"], "sg_ready": ["°C"]}

    def __init__(self, case, name):
        self.case, self.name, self.watts = case, name, 0

    @staticmethod
    def domains(_kind, _way):
        return [""]

    def tables(self):
        case = self.case
        usual = {"type": case.driver, "steering": case.way, "invert": case.invert, "wired_to": case.wired_to}
        used = DEVICES.validate_python(device_settings(case.kind, case.way)).used_readings
        others = {role: {"topic": f"shared/{role}"} for role in ROLES if role in used}
        usual |= {"own_c": 21, "boost_k": 2} if case.way == "sg_ready" else {}
        return [{"type": "mqtt"} | others, usual | {"phases": case.phases} | self.keys()]

    def script(self):
        return self.case.script()

    def connect(self, wires):
        self.knobs, self.board = dict(self.script()[0]), wires.board

    def shown(self):
        return dict(self.knobs)

    def draw(self, power_kw):
        self.watts = self.case.sensor_watts(power_kw)
        self.report()

    def set(self, **knobs):
        self.knobs |= knobs
        self.report()

    def close(self):
        """Most have nothing of their own to close."""

    @property
    def power(self):
        """A device whose number is in kW has its sensor in kW too."""
        return (self.watts / 1000, "kW") if self.case.unit == "kW" else (self.watts, "W")


def _word(on):
    return "ON" if on else "OFF"


def _value(word):
    return {"ON": True, "OFF": False}[word] if isinstance(word, str) else word


class Topics(StandIn):
    def keys(self):
        def place(field, **more):
            return {"topic": self.name, "field": field, **more}

        unit = {"unit": self.case.unit} if self.case.unit else {}
        keys = {"power": place("power", unit=self.power[1])}
        keys["control"] = place("control", command_topic=f"{self.name}/control/set", **unit)
        if self.case.enable:
            keys["enable"] = place("enable", command_topic=f"{self.name}/enable/set")
        if self.case.way == "setpoint":
            keys["temperature"] = place("temperature", **unit)
        return keys

    def connect(self, wires):
        super().connect(wires)
        parse = _value if self.case.way == "relay" else float
        self.board.listeners[f"{self.name}/control/set"] = lambda text: self.set(control=parse(text))
        self.board.listeners[f"{self.name}/enable/set"] = lambda text: self.set(enable=_value(text))

    def report(self):
        knobs = {key: _word(value) if isinstance(value, bool) else value for key, value in self.knobs.items()}
        self.board.say(self.name, knobs | {"power": self.power[0], "temperature": ROOM.get(self.case.unit)})


class Shelly(StandIn):
    def keys(self):
        return {"topic": self.name}

    def connect(self, wires):
        super().connect(wires)
        self.board.listeners[f"{self.name}/rpc"] = lambda text: self._answer(json.loads(text))

    def _answer(self, request):
        if request["method"] == "Switch.Set":
            self.set(control=request["params"]["on"])
        else:
            self.board.say(f"{request['src']}/rpc", {"id": request["id"], "result": self._status()})

    def _status(self):
        return {"switch:0": {"output": self.knobs["control"], "apower": self.watts}}

    def report(self):
        self.board.say(f"{self.name}/events/rpc", {"method": "NotifyStatus", "params": self._status()})


class Tasmota(StandIn):
    def keys(self):
        return {"topic": self.name}

    def connect(self, wires):
        super().connect(wires)
        self.board.listeners[f"cmnd/{self.name}/POWER1"] = lambda text: text and self.set(control=_value(text))

    def report(self):
        self.board.say(f"stat/{self.name}/RESULT", {"POWER": _word(self.knobs["control"])})
        self.board.say(f"tele/{self.name}/SENSOR", {"ENERGY": {"Power": self.watts}})


class Zigbee(StandIn):
    units: ClassVar = StandIn.units | {"setpoint": ["°C"]}

    @property
    def _key(self):
        return "state" if self.case.way == "relay" else f"occupied_{self.case.mode}ing_setpoint"

    def keys(self):
        return {"topic": f"zigbee2mqtt/{self.name}"} | (
            {"control_field": self._key} if self.case.mode == "cool" else {}
        )

    def connect(self, wires):
        super().connect(wires)
        topic = f"zigbee2mqtt/{self.name}/set"
        self.board.listeners[topic] = lambda text: self.set(control=_value(json.loads(text)[self._key]))

    def report(self):
        value = _word(self.knobs["control"]) if self.case.way == "relay" else self.knobs["control"]
        self.board.say(
            f"zigbee2mqtt/{self.name}", {self._key: value, "power": self.watts, "system_mode": self.case.mode}
        )


class Evcc(StandIn):
    units: ClassVar = StandIn.units | {"power": ["A"]}

    def keys(self):
        return {"topic": self.name}

    def script(self):
        fast = [Step(10.35, {"maxCurrent": 15, "mode": "now"}), Step(6.9, {"maxCurrent": 10, "mode": "now"})]
        return {"maxCurrent": 18, "mode": "minpv"}, [*fast, Step(0, {"maxCurrent": 10, "mode": "off"})]

    def connect(self, wires):
        super().connect(wires)
        root = f"{self.name}/loadpoints/1"
        self.board.listeners[f"{root}/maxCurrent/set"] = lambda text: self.set(maxCurrent=float(text))
        self.board.listeners[f"{root}/mode/set"] = lambda text: self.set(mode=text)

    def report(self):
        phases = 3 if self.knobs["mode"] == "now" else 1
        for key, value in (self.knobs | {"phasesActive": phases, "connected": True, "chargePower": self.watts}).items():
            self.board.say(f"{self.name}/loadpoints/1/{key}", value)


class SunSpec(StandIn):
    """Its rates are in hundredths of a percent of 5 kW. It measures its own power."""

    units: ClassVar = StandIn.units | {"power": ["%"]}
    port = 502

    def keys(self):
        return {"host": "127.0.0.1", "port": self.port}

    def script(self):
        def points(*values):
            return dict(zip(("StorCtl_Mod", "OutWRte", "InWRte", "ChaGriSet", "RvrtTms"), values, strict=True))

        rates = (0, 0, 0), (3.45, 6900, 1), (-2.3, -4600, 1)
        return points(0, 10000, 10000, 0, 120), [
            Step(kw, points(3, -rate, rate, grid, 900)) for kw, rate, grid in rates
        ]

    def connect(self, _wires):
        self._server = SunSpecServer([*HYBRID[:-1], storage(**self.script()[0])])
        self._server.reported_sign, self.port = -1 if self.case.invert else 1, self._server.port

    def shown(self):
        return {point: self._server[point] for point in self.script()[0]}

    def report(self):
        """It only answers."""

    def close(self):
        self._server.stop()


class Dsmr(StandIn):
    def keys(self):
        return {}


class HomeAssistant(StandIn):
    @staticmethod
    def domains(kind, way):
        thermostat = "water_heater" if kind == "water_heater" else "climate"
        domains = {"power": ["number"], "relay": ["switch", "select"], "setpoint": [thermostat, "number"]}
        return (domains | {"mode": ["select"], "sg_ready": ["switch"]})[way]

    @cached_property
    def _sensor(self):
        """Devices whose sensors would show the same throughout share one, since each entity costs its polls."""
        watts = (str(self.case.sensor_watts(step.power_kw)).replace("-", "minus") for step in self.script()[1])
        tank = "tank_" if self.case.kind == "water_heater" else ""
        return f"sensor.{tank}{self.power[1].lower()}_{'_'.join(watts)}"

    def keys(self):
        keys = {"power": self._sensor, "control": f"{self.case.domain}.{self.name}"}
        if self.case.way == "mode":
            return {"power": self._sensor, "modes": self._modes()}
        if self.case.domain == "select":
            keys |= {"on_option": "on", "off_option": "off"}
        if self.case.way == "sg_ready":
            keys["boost"] = f"switch.{self.name}_boost"
        if self.case.way == "setpoint" and self.case.domain == "number":
            keys["temperature"] = "sensor.room"
        return keys | ({"enable": f"switch.{self.name}"} if self.case.enable else {})

    def _modes(self):
        def calls(mode, power):
            number = {"service": "number.set_value", "entity_id": self._knobs["power"], "value": power}
            select = {"service": "select.select_option", "entity_id": self._knobs["control"], "option": mode}
            return [number, select] if power else [select]

        size = {"W": "{power_w}", "kW": "{power_kw}", "%": "{power_percent}"}[self.case.unit]
        return {
            mode: calls(mode, power)
            for mode, power in {"normal": "{found}", "hold": "", "charge": size, "discharge": size}.items()
        }

    @property
    def _knobs(self):
        if self.case.way == "mode":
            return {"control": f"select.{self.name}", "power": f"number.{self.name}"}
        return {knob: entity for knob, entity in self.keys().items() if knob in ("control", "enable", "boost")}

    def connect(self, wires):
        case, found, control = self.case, self.script()[0], self._knobs["control"]
        self._server = server = wires.home_assistant(case)
        if case.way == "sg_ready":
            server.show(self._knobs["boost"], "off")
        if case.way == "mode":
            server.show(control, "normal")
            server.show(self._knobs["power"], 0, unit_of_measurement=case.unit, min=0, max=5000, step=0.01)
        elif case.domain in ("switch", "select"):
            server.show(control, _word(found["control"]).lower())
        elif case.domain == "number":
            most = {"W": 20000, "kW": 20, "A": 32, "%": 100, "°C": 70, "°F": 160}[case.unit]
            least = -most if case.kind == "battery" else 0
            step = {"W": 10, "kW": 0.01, "°C": 0.5}.get(case.unit, 1)
            server.show(control, found["control"], unit_of_measurement=case.unit, min=least, max=most, step=step)
        else:
            state = case.mode if case.domain == "climate" else "electric"
            server.show(control, state, temperature=found["control"], current_temperature=ROOM[case.unit])
        if case.enable:
            server.show(self.keys()["enable"], _word(found["enable"]).lower())

    def shown(self):
        return {knob: self._shown(entity) for knob, entity in self._knobs.items()}

    def _shown(self, entity):
        told = self._server.states[entity]
        if entity.startswith("select.") and self.case.way == "mode":
            return told["state"]
        if entity.startswith(("switch.", "select.")):
            return _value(told["state"].upper())
        return float(told["attributes"].get("temperature", told["state"]))

    def report(self):
        value, unit = self.power
        self._server.show(self._sensor, value, unit_of_measurement=unit)


STAND_INS = {
    "dsmr": Dsmr,
    "evcc": Evcc,
    "home_assistant": HomeAssistant,
    "mqtt": Topics,
    "shelly": Shelly,
    "sunspec": SunSpec,
    "tasmota": Tasmota,
    "zigbee2mqtt": Zigbee,
}
