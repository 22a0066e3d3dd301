"""Thousands of MQTT connections in one thread. paho takes a thread for each, and no descriptor above 1,023."""

import heapq
import itertools
import math
import selectors
import socket
import ssl
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from hearth_runtime.addresses import BrokerAddress
from protocol.transport import mqtt_packets as mqtt
from protocol.transport.link import KEEPALIVE_SECONDS, retry_seconds

MOST_OPENING = 100
"""One core makes every home's handshake here. With thousands begun at once, each would time out waiting for it."""
_CLEAN_WITH_RETAINED_WILL = 0b0010_1110
_LONGEST_WAIT_SECONDS, _MOST_PACKET_BYTES = 0.05, 2**22
_WOULD_BLOCK = BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError


class Loop:
    def __init__(self) -> None:
        self.selector = selectors.DefaultSelector()
        self._timers: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._opening, self._in_line = set[Connection](), deque[Connection]()

    def line_up(self, connection: "Connection") -> None:
        self._in_line.append(connection)

    def has_opened(self, connection: "Connection") -> None:
        """The connection is open, or has failed to open."""
        self._opening.discard(connection)

    def later(self, seconds: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._timers, (time.monotonic() + seconds, next(self._order), action))

    def run(self, seconds: float, until: Callable[[], object] = bool) -> bool:
        """False if the time ran out first."""
        deadline, looked_at = time.monotonic() + seconds, 0.0
        while (now := time.monotonic()) < deadline:
            if now - looked_at >= _LONGEST_WAIT_SECONDS:
                if until():
                    return True
                looked_at = time.monotonic()
            while self._timers and self._timers[0][0] <= now:
                heapq.heappop(self._timers)[2]()
            while self._in_line and len(self._opening) < MOST_OPENING:
                self._opening.add(connection := self._in_line.popleft())
                connection.connect()
            due_in = self._timers[0][0] - time.monotonic() if self._timers else seconds
            for key, _ in self.selector.select(min(due_in, _LONGEST_WAIT_SECONDS)):
                key.data()
        return bool(until())


class Connection:
    """A client that connects, subscribes, pings and retries as a gateway's link does."""

    def __init__(
        self,
        loop: Loop,
        broker: BrokerAddress,
        client_id: str,
        will: tuple[str, bytes],
        filters: Sequence[str],
        tls: ssl.SSLContext | None,
    ) -> None:
        self._loop, self._broker, self._tls = loop, broker, tls
        terms = mqtt.sized(b"MQTT") + bytes((4, _CLEAN_WITH_RETAINED_WILL)) + KEEPALIVE_SECONDS.to_bytes(2)
        named = b"".join(map(mqtt.sized, (client_id.encode(), will[0].encode(), will[1])))
        wanted = b"".join(mqtt.sized(each.encode()) + b"\1" for each in filters)
        self._greeting = mqtt.packet(mqtt.CONNECT, terms + named)
        self._subscription = mqtt.packet(mqtt.SUBSCRIBE, b"\0\1" + wanted)
        self.on_ready: Callable[[], None] = lambda: None
        self.on_message: Callable[[str, bytes], None] = lambda *_: None
        self.is_ready, self.losses = False, 0
        self._socket: socket.socket | None = None
        self._reader, self._unsent, self._packet_id = mqtt.PacketReader(_MOST_PACKET_BYTES), b"", 1
        self._awaited = selectors.EVENT_WRITE
        self._first_retry, self._longest_retry = retry_seconds()
        self._retry = self._first_retry

    def open(self) -> None:
        self._loop.line_up(self)

    def connect(self) -> None:
        plain = socket.socket(socket.AF_INET6 if ":" in self._broker.host else socket.AF_INET)
        plain.setblocking(False)
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        plain.connect_ex((self._broker.host, self._broker.port))
        self._socket, self._reader, self._unsent = plain, mqtt.PacketReader(_MOST_PACKET_BYTES), b""
        self._awaited = selectors.EVENT_WRITE
        self._loop.selector.register(plain.fileno(), self._awaited, partial(self._guarded, self._greet))
        self._loop.later(KEEPALIVE_SECONDS, partial(self._keep_alive, self.losses))

    def cut(self) -> None:
        """Without a goodbye, so the broker sends the will. It connects again by itself."""
        if self._socket is not None:
            self.close()
            self._loop.later(self._retry, self.open)
            self._retry = min(2 * self._retry, self._longest_retry)

    def say_goodbye(self) -> None:
        """The broker then discards the will."""
        if self.is_ready:
            self._unsent += mqtt.packet(mqtt.DISCONNECT, b"")
            self._guarded(self._write)
        self._retry = math.inf

    def close(self) -> None:
        if self._socket is not None:
            self._loop.selector.unregister(self._socket.fileno())
            self._socket.close()
            self._loop.has_opened(self)
            self._socket, self.is_ready, self.losses = None, False, self.losses + 1

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> bool:
        if is_sent := self.is_ready:
            self._packet_id = self._packet_id % 65535 + 1
            self._unsent += mqtt.publish_packet(topic, payload, self._packet_id, retain)
            self._guarded(self._write)
        return is_sent

    def _guarded(self, step: Callable[[socket.socket], None]) -> None:
        try:
            if self._socket is not None:
                step(self._socket)
        except _WOULD_BLOCK:
            pass
        except OSError:
            self.cut()

    def _await(self, events: int, step: Callable[[socket.socket], None]) -> None:
        assert self._socket is not None
        self._awaited = events
        self._loop.selector.modify(self._socket.fileno(), events, partial(self._guarded, step))

    def _greet(self, opened: socket.socket) -> None:
        opened.getpeername()
        if self._tls is not None and not isinstance(opened, ssl.SSLSocket):
            opened = self._tls.wrap_socket(opened, server_hostname=self._broker.host, do_handshake_on_connect=False)
            self._socket = opened
            self._await(selectors.EVENT_READ, self._greet)
        if isinstance(opened, ssl.SSLSocket):
            opened.do_handshake()
        self._await(selectors.EVENT_READ, self._exchange)
        self._unsent = self._greeting
        self._write(opened)

    def _exchange(self, opened: socket.socket) -> None:
        self._write(opened)
        if not (data := opened.recv(2**16)):
            raise ConnectionResetError
        for first, body in self._reader.feed(data):
            if first & mqtt.KIND == mqtt.PUBLISH:
                topic, payload, acknowledgement = mqtt.read_publish(first, body)
                self._unsent += acknowledgement
                self.on_message(topic, payload)
            elif first == mqtt.CONNACK:
                if body[1]:
                    raise ConnectionRefusedError
                self._unsent += self._subscription
            elif first == mqtt.SUBACK:
                self.is_ready, self._retry = True, self._first_retry
                self._loop.has_opened(self)
                self.on_ready()
        self._guarded(self._write)

    def _write(self, opened: socket.socket) -> None:
        if self._unsent:
            with suppress(*_WOULD_BLOCK):
                self._unsent = self._unsent[opened.send(self._unsent) :]
        if (events := selectors.EVENT_READ | (selectors.EVENT_WRITE if self._unsent else 0)) != self._awaited:
            self._await(events, self._exchange)

    def _keep_alive(self, losses: int) -> None:
        if losses != self.losses:
            return
        if not self.is_ready:
            self.cut()
            return
        self._unsent += mqtt.packet(mqtt.PINGREQ, b"")
        self._guarded(self._write)
        self._loop.later(KEEPALIVE_SECONDS, partial(self._keep_alive, losses))
