"""Holds messages between the network's thread and the one that handles them, so that no sender crowds out another."""

import threading
from collections import Counter, deque

from protocol.codec import Refusal
from protocol.topics import sender_of

MAX_BYTES, MAX_BYTES_OF_A_HOME = 64 * 2**20, 4 * 2**20
BACKLOGS_A_TURN = 20
_BACKLOG_BYTES = 8000
"""A state of this size holds an hour of readings. It waits behind live traffic."""
_BYTES_OF_OVERHEAD = 500

Arrival = tuple[str, bytes]


class Inbox:
    def __init__(self) -> None:
        self._live: list[Arrival] = []
        self._backlog: deque[Arrival] = deque()
        self._bytes_by_sender = Counter[str | None]()
        self._live_bytes = self._backlog_bytes = 0
        self._lock = threading.Lock()

    @property
    def has_backlog(self) -> bool:
        return bool(self._backlog)

    def put(self, topic: str, payload: bytes) -> None:
        sender, size = sender_of(topic), _size(topic, payload)
        is_backlog = len(payload) > _BACKLOG_BYTES and topic.endswith("/up/state")
        with self._lock:
            if sender is not None and self._bytes_by_sender[sender] > MAX_BYTES_OF_A_HOME:
                raise Refusal("too_frequent", "this home's messages arrive faster than they are handled")
            if (self._backlog_bytes if is_backlog else self._live_bytes) > MAX_BYTES:
                raise Refusal("overload", "messages arrive faster than they are handled")
            self._bytes_by_sender[sender] += size
            if is_backlog:
                self._backlog.append((topic, payload))
                self._backlog_bytes += size
            else:
                self._live.append((topic, payload))
                self._live_bytes += size

    def take(self) -> list[Arrival]:
        """All live traffic, and then some of the backlog."""
        with self._lock:
            taken, self._live, self._live_bytes = self._live, [], 0
            for _ in range(min(BACKLOGS_A_TURN, len(self._backlog))):
                taken.append(self._backlog.popleft())
                self._backlog_bytes -= _size(*taken[-1])
            self._bytes_by_sender.clear()
            for topic, payload in self._backlog:
                self._bytes_by_sender[sender_of(topic)] += _size(topic, payload)
        return taken


def _size(topic: str, payload: bytes) -> int:
    return len(topic) + len(payload) + _BYTES_OF_OVERHEAD
