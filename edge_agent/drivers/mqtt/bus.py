"""The connection to the home's own broker, and the last message on each topic that is listened to."""

import logging
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from edge_agent.drivers.readings import NoReading
from edge_agent.drivers.table import DriverContext, SteadyClock
from edge_agent.drivers.worker import Worker
from hearth_runtime.addresses import BrokerAddress, BrokerUrl, Topic
from hearth_runtime.secret import Secret
from hearth_runtime.settings import Section
from protocol.transport.topics import Name

log = logging.getLogger(__name__)

MAX_PAYLOAD_BYTES = 256 * 1024
_KEEPALIVE_SECONDS = 15


class HomeBroker(Section):
    broker: BrokerUrl
    username: Secret | None = None
    password: Secret | None = None
    discovery: bool = True
    discovery_prefix: Topic = "homeassistant"
    node: Name = "hearthgrid"


@dataclass(frozen=True)
class Heard:
    topic: str
    text: str
    at: float
    is_retained: bool
    """The broker had stored the message, at a time that nobody knows."""


class Bus:
    def __init__(self, settings: HomeBroker, clock: SteadyClock) -> None:
        self.address, self.clock = BrokerAddress.parse(settings.broker), clock
        # Brokers need take no id longer than 23 characters.
        self.client_id = f"hearthgrid-{secrets.token_hex(6)}"
        self.fault = f"not connected to the broker at {self.address} yet"
        self.on_connect: list[Callable[[], None]] = []
        self._listeners: dict[str, list[Callable[[Heard], None]]] = {}
        self._wildcards: list[str] = []
        self._last: dict[str, Heard] = {}
        self._polls: list[tuple[Callable[[], None], float]] = []
        self._due: dict[int, float] = {}
        self._poller = Worker("asking MQTT devices", self._poll, 0.2)
        self._sending: mqtt.MQTTMessageInfo | None = None
        self._client = mqtt.Client(CallbackAPIVersion.VERSION2, self.client_id, clean_session=True)
        # A user's name is a common word, which must not be struck from the log.
        if username := settings.username and settings.username.read():
            self._client.username_pw_set(username, settings.password.reveal() if settings.password else None)
        self._client.reconnect_delay_set(1, 10)
        self._client.on_connect = self._on_connect
        self._client.on_connect_fail = lambda *_: self._lost(
            f"cannot reach the broker at {self.address}. Check mqtt.broker"
        )
        self._client.on_disconnect = lambda *_: self._lost(self.fault or f"lost the broker at {self.address}")
        self._client.on_message = self._on_message

    @classmethod
    def of(cls, site: DriverContext) -> "Bus":
        return site.shared("mqtt", lambda: cls(site.tables["mqtt"], site.clock))

    def listen(self, topic: str, listener: Callable[[Heard], None] | None = None) -> None:
        """Before `start`. A listener runs in the network's thread, and may raise `NoReading` to drop a message."""
        if set("+#") & set(topic) and topic not in self._listeners:
            self._wildcards.append(topic)
        self._listeners.setdefault(topic, []).extend([listener] if listener else [])

    def poll(self, ask: Callable[[], None], every_seconds: float) -> None:
        self._polls.append((ask, every_seconds))

    def set_will(self, topic: str, text: str) -> None:
        self._client.will_set(topic, text, qos=1, retain=True)

    def start(self) -> None:
        self._client.connect_async(self.address.host, self.address.port, _KEEPALIVE_SECONDS)
        self._client.loop_start()
        self._poller.start()

    def stop(self) -> None:
        self._poller.stop()
        with suppress(RuntimeError, ValueError):
            if self._sending is not None and not self.fault:
                self._sending.wait_for_publish(2)
        self._client.disconnect()
        self._client.loop_stop()

    def last(self, topic: str) -> Heard | None:
        if self.fault:
            raise NoReading(self.fault)
        return self._last.get(topic)

    def publish(self, topic: str, text: str, retain: bool = False) -> None:
        """At most once: a command that was queued through an outage would arrive when it no longer holds."""
        if not self.fault:
            self._sending = self._client.publish(topic, text, qos=0, retain=retain)

    def _poll(self) -> None:
        for number, (ask, every_seconds) in enumerate(self._polls):
            if not self.fault and time.monotonic() >= self._due.get(number, 0):
                self._due[number] = time.monotonic() + every_seconds
                ask()

    def _on_connect(self, client: mqtt.Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._lost(f"the broker at {self.address} refuses the gateway ({reason}). Check mqtt.username and password")
            return
        if self._listeners:
            client.subscribe([(topic, 0) for topic in self._listeners])
        self.fault, self._due = "", {}
        for connected in self.on_connect:
            connected()

    def _lost(self, fault: str) -> None:
        self.fault, self._last = fault, {}

    def _on_message(self, _client: mqtt.Client, _data: Any, message: mqtt.MQTTMessage) -> None:
        if len(message.payload) > MAX_PAYLOAD_BYTES:
            return
        heard = Heard(
            message.topic, message.payload.decode(errors="replace").strip(), self.clock(), bool(message.retain)
        )
        if heard.topic in self._listeners:
            self._last[heard.topic] = heard
        for topic in heard.topic, *(each for each in self._wildcards if mqtt.topic_matches_sub(each, heard.topic)):
            for listener in self._listeners.get(topic, ()):
                try:
                    listener(heard)
                except NoReading:
                    continue
                except Exception:
                    log.exception("failed to handle a message on %.200r", heard.topic)
