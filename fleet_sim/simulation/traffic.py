"""Counts messages into and out of the real broker, so that the virtual clock can wait until none is on its way."""

import threading
from collections import Counter
from collections.abc import Sequence

import paho.mqtt.client as mqtt

from hearth_runtime.addresses import BrokerAddress
from hearth_runtime.errors import InputError
from protocol.transport.link import Link

CONNECT_SECONDS, DELIVERY_SECONDS = 10, 60


class BrokerFailed(InputError):
    """A run that went on without its broker would not be the one that the seed stands for."""


class Traffic:
    def __init__(self) -> None:
        self.messages = 0
        self._changed = threading.Condition()
        self._links: list[_CountedLink] = []
        self._readers: dict[str, list[Link]] = {}
        self._retained: dict[str, Link] = {}
        self._awaited: Counter[tuple[Link, str]] = Counter()

    def make_link(self, broker: BrokerAddress, client_id: str, presence_topic: str, filters: Sequence[str]) -> Link:
        return _CountedLink(self, broker, client_id, presence_topic, filters)

    def settle(self) -> None:
        with self._changed:
            if not self._changed.wait_for(lambda: not self._awaited, DELIVERY_SECONDS):
                link, topic = next(iter(self._awaited))
                raise BrokerFailed(f"the broker at {link.broker} did not deliver a message on {topic}. Has it stopped?")
            for link in self._links:
                if not link.ready.is_set() or link.connections > 1:
                    raise BrokerFailed(f"the connection to the broker at {link.broker} was lost during the run")

    def joins(self, link: "_CountedLink") -> None:
        with self._changed:
            self._links.append(link)
            self._readers.clear()
            self._awaited.update((link, topic) for topic in self._retained if link.reads(topic))

    def leaves(self, link: "_CountedLink") -> list[str]:
        """The topics on which it has left a retained message."""
        with self._changed:
            self._links.remove(link)
            self._readers.clear()
            self._awaited = Counter({key: count for key, count in self._awaited.items() if key[0] is not link})
            topics = [topic for topic, sender in self._retained.items() if sender is link]
            self._retained = {topic: sender for topic, sender in self._retained.items() if sender is not link}
            return topics

    def sent(self, sender: Link, topic: str, retain: bool) -> None:
        with self._changed:
            if topic not in self._readers:
                self._readers[topic] = [link for link in self._links if link.reads(topic)]
            self._awaited.update((link, topic) for link in self._readers[topic])
            self.messages += 1
            if retain:
                self._retained[topic] = sender

    def arrived(self, link: Link, topic: str) -> None:
        with self._changed:
            self._awaited[link, topic] -= 1
            if self._awaited[link, topic] <= 0:
                del self._awaited[link, topic]
            if not self._awaited:
                self._changed.notify_all()


class _CountedLink(Link):
    def __init__(
        self, traffic: Traffic, broker: BrokerAddress, client_id: str, presence_topic: str, filters: Sequence[str]
    ) -> None:
        super().__init__(broker, client_id, presence_topic, filters)
        self._traffic = traffic
        self._last_sent: mqtt.MQTTMessageInfo | None = None

    def reads(self, topic: str) -> bool:
        return any(mqtt.topic_matches_sub(topic_filter, topic) for topic_filter in self.filters)

    def start(self) -> None:
        self._traffic.joins(self)
        super().start()
        if not self.ready.wait(CONNECT_SECONDS) or self._last_sent is None:
            raise BrokerFailed(f"cannot connect to the broker at {self.broker}. Is it running?")
        self._last_sent.wait_for_publish(CONNECT_SECONDS)

    def _send(self, topic: str, payload: bytes, retain: bool) -> mqtt.MQTTMessageInfo:
        # An empty payload only deletes a retained message, and no reader is handed it.
        if payload:
            self._traffic.sent(self, topic, retain)
        self._last_sent = super()._send(topic, payload, retain)
        return self._last_sent

    def _arrived(self, topic: str, payload: bytes) -> None:
        try:
            super()._arrived(topic, payload)
        finally:
            self._traffic.arrived(self, topic)

    def _say_goodbye(self, presence_topic: str) -> mqtt.MQTTMessageInfo:
        """Leave nothing behind on a broker that outlives the run."""
        last = super()._say_goodbye(presence_topic)
        for topic in self._traffic.leaves(self):
            last = Link._send(self, topic, b"", retain=True)
        return last
