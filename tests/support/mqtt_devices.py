"""Devices played on a broker, as their makers' documents describe them."""

import json
import threading

import paho.mqtt.client as mqtt


class Played:
    def __init__(self, broker, topic_filter):
        self.commands, self.obeys, self.is_heard = [], True, True
        subscribed = threading.Event()
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.on_message = lambda _c, _d, message: self.hear(message.topic, message.payload.decode())
        self._client.connect(broker.host, broker.port)
        self._client.loop_start()
        self._client.subscribe(topic_filter)
        assert subscribed.wait(30)

    def say(self, topic, message, retain=False):
        if self.is_heard:
            self._client.publish(topic, message if isinstance(message, str) else json.dumps(message), retain=retain)

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()


class Shelly(Played):
    def __init__(self, broker):
        self.status = {
            "switch:0": {"id": 0, "output": True, "apower": 2000.0},
            "temperature:100": {"tC": 52.5},
            "em:0": {"total_act_power": 690, "a_current": 9, "a_act_power": 2070, "b_current": 7, "b_act_power": -1610}
            | {"c_current": 1, "c_act_power": 230},
        }
        super().__init__(broker, "shelly/rpc")

    def hear(self, _topic, text):
        request, result = json.loads(text), self.status
        if request["method"] == "Switch.Set":
            self.commands.append(request["params"])
            result = {"was_on": self.status["switch:0"]["output"]}
            if self.obeys:
                self.flip(request["params"]["on"])
        self.say(f"{request['src']}/rpc", {"id": request["id"], "src": "shelly", "result": result})

    def flip(self, on):
        self.status["switch:0"] |= (changes := {"output": on, "apower": 2000.0 * on})
        self.report(changes)

    def report(self, changes=None):
        params = {"switch:0": changes} if changes else self.status
        self.say("shelly/events/rpc", {"method": "NotifyStatus", "params": {"ts": 1.0, **params}})


class Tasmota(Played):
    def __init__(self, broker):
        self.power = "ON"
        super().__init__(broker, "cmnd/plug/+")

    def hear(self, topic, text):
        command = topic.rpartition("/")[2]
        if command == "Status":
            sensors = {"ENERGY": {"Power": [1500, 40]}, "DS18B20": {"Temperature": 122}, "TempUnit": "F"}
            self.say("stat/plug/STATUS10", {"StatusSNS": sensors})
            return
        if text or command.startswith("Timed"):
            self.commands.append(f"{command} {text}".strip())
        self.power = text if command == "POWER1" and text else self.power
        self.say("stat/plug/RESULT", {"POWER": self.power} if command == "POWER1" else {"TimedPower": "Done"})


class Zigbee(Played):
    def __init__(self, broker, **state):
        self.state, self.knows_on_time = state, True
        super().__init__(broker, "zigbee2mqtt/cellar/boiler/+")

    def hear(self, topic, text):
        if topic.endswith("/set"):
            self.commands.append(json.loads(text))
            if "on_time" in self.commands[-1] and not self.knows_on_time:
                return
            self.state |= {key: value for key, value in self.commands[-1].items() if key in self.state}
        if not topic.endswith("/availability"):
            self.report()

    def report(self):
        self.say("zigbee2mqtt/cellar/boiler", self.state)


class Evcc(Played):
    """In mode `now` it moves a charger to all the phases that the car can use."""

    def __init__(self, broker, car_phases="3", **values):
        super().__init__(broker, "evcc/loadpoints/1/+/set")
        self.values, self._car_phases, self.drawn_watts = {}, car_phases, []
        usual = {"connected": "true", "mode": "pv", "minCurrent": "6", "maxCurrent": "16", "phasesActive": "3"}
        self.set(**usual | values)

    def hear(self, topic, text):
        self.commands.append((key := topic.split("/")[-2], text))
        self.set(**{key: text})

    def set(self, **values):
        self.values |= values
        if is_fast := self.values["mode"] == "now":
            self.values["phasesActive"] = values["phasesActive"] = self._car_phases
        watts = float(self.values["maxCurrent"]) * 230 * int(self._car_phases) if is_fast else 0
        self.drawn_watts.append(watts)
        for key, text in (values | {"chargePower": f"{watts:g}"}).items():
            self.say(f"evcc/loadpoints/1/{key}", text, retain=True)
        self.beat()

    def beat(self):
        self.say("evcc/updated", "1764036000", retain=True)
