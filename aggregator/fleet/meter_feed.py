"""Hears a transformer's own meter on the broker that it publishes to. docs/groups.md describes each key."""

import logging
import secrets
from collections import deque
from typing import Any, Literal

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from aggregator.fleet.groups import Group
from hearth_runtime.addresses import BrokerAddress, FleetBrokerUrl, Topic
from hearth_runtime.files.documents import pick
from hearth_runtime.secret import Secret
from hearth_runtime.settings import Section

log = logging.getLogger(__name__)

MOST_METERED_KW = 1e7
_KW_IN = {"W": 0.001, "kW": 1.0, "MW": 1000.0}
_MOST_PAYLOAD_BYTES, _MOST_UNREAD = 64 * 1024, 100


class MqttMeter(Section):
    broker: FleetBrokerUrl
    topic: Topic
    path: str = ""
    unit: Literal["W", "kW", "MW"]
    invert: bool = False
    username: Secret | None = None
    password: Secret | None = None


class MeteredGroup(Group):
    meter: MqttMeter | None = None


class MeterFeed:
    """One connection, for every meter that has the same broker and account."""

    def __init__(self, meters: dict[str, MqttMeter]) -> None:
        first = next(iter(meters.values()))
        self._meters, self._address = meters, BrokerAddress.parse(first.broker, may_have_tls=True)
        self.unread_kw = {name: deque[float](maxlen=_MOST_UNREAD) for name in meters}
        self.faults: dict[str, str] = {}
        self._client = client = mqtt.Client(CallbackAPIVersion.VERSION2, f"hearthgrid-{secrets.token_hex(6)}")
        if first.username:
            client.username_pw_set(first.username.read(), first.password.reveal() if first.password else None)
        if self._address.has_tls:
            client.tls_set()
        client.reconnect_delay_set(1, 30)
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_connect_fail = lambda *_: self._note_fault(f"cannot reach {self._address}")

    @classmethod
    def for_all(cls, meters: dict[str, MqttMeter]) -> list["MeterFeed"]:
        by_account: dict[object, dict[str, MqttMeter]] = {}
        for name, meter in meters.items():
            by_account.setdefault((meter.broker, meter.username, meter.password), {})[name] = meter
        return [cls(each) for each in by_account.values()]

    def start(self) -> None:
        self._client.connect_async(self._address.host, self._address.port)
        self._client.loop_start()

    def stop(self) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def _note_fault(self, fault: str) -> None:
        self.faults = dict.fromkeys(self._meters, fault)

    def _on_connect(self, client: mqtt.Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        self._note_fault(f"{self._address} refuses the connection ({reason})" if reason.is_failure else "")
        if not reason.is_failure:
            client.subscribe([(topic, 0) for topic in {meter.topic for meter in self._meters.values()}])

    def _on_message(self, _client: mqtt.Client, _data: Any, message: mqtt.MQTTMessage) -> None:
        # Nobody knows how old a retained message is.
        if message.retain or len(message.payload) > _MOST_PAYLOAD_BYTES:
            return
        for name, meter in self._meters.items():
            if meter.topic == message.topic:
                kw = _kw_in(message.payload.decode(errors="replace"), meter)
                where = f" at {meter.path}" if meter.path else ""
                self.faults[name] = f"its last message has no usable number{where}" if kw is None else ""
                self.unread_kw[name].extend(() if kw is None else [kw])


def _kw_in(text: str, meter: MqttMeter) -> float | None:
    try:
        kw = float(str(pick(text, meter.path))) * _KW_IN[meter.unit] * (-1 if meter.invert else 1)
    except ValueError:
        return None
    return kw if abs(kw) <= MOST_METERED_KW else None
