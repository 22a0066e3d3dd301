"""A real Mosquitto, and a plain client that uses none of the project's protocol code."""

import json
import subprocess
import threading

import paho.mqtt.client as mqtt

from fleet_sim.support.scratch import free_port
from hearth_runtime.addresses import BrokerAddress
from tests.support.system import eventually, is_listening, program


class Mosquitto:
    def __init__(self, folder):
        self.address = BrokerAddress("127.0.0.1", free_port())
        self._settings = folder / "mosquitto.conf"
        self._settings.write_text(
            f"listener {self.address.port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\nlog_dest none\n"
        )

    def start(self):
        self._process = subprocess.Popen([program("mosquitto"), "-c", self._settings])
        eventually(lambda: is_listening(self.address.port))

    def stop(self):
        self._process.kill()
        self._process.wait()


class Peer:
    def __init__(self, address, filters, tls=None):
        self.received = []
        subscribed = threading.Event()
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self._client.on_subscribe = lambda *_: subscribed.set()
        self._client.on_message = lambda _c, _d, message: self.received.append((message.topic, message.payload))
        if tls:
            self._client.tls_set_context(tls)
        self._client.connect(address.host, address.port)
        self._client.loop_start()
        self._client.subscribe([(topic_filter, 1) for topic_filter in filters or ["unused"]])
        assert subscribed.wait(30)

    def publish(self, topic, message, retain=False):
        payload = message if isinstance(message, bytes) else json.dumps({"version": 1} | message)
        self._client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(30)

    def messages(self, topic):
        return [json.loads(payload) for on, payload in list(self.received) if on == topic and payload]

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()
