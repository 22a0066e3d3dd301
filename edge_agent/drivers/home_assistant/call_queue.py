"""The calls that wait to go to one device. Each entity has one place, so the queue never has to drop its last word."""

import logging
import threading
from collections.abc import Callable

from edge_agent.drivers.home_assistant.api import Unreachable
from edge_agent.drivers.home_assistant.entities import Call
from edge_agent.drivers.real.readings import NoReading

log = logging.getLogger(__name__)

# A device is stopped before its level changes, and started after.
_ORDER = {"turn_off": -1, "turn_on": 1}


class CallQueue:
    def __init__(self, post: Callable[[Call], None]) -> None:
        self._post, self._changed = post, threading.Condition()
        self._waiting: dict[str, Call] = {}
        self._logged = ""
        self._is_closing = False

    def put(self, call: Call) -> None:
        with self._changed:
            self._waiting[call.entity] = call

    def send(self) -> None:
        """Each waiting entity's newest call. One that did not get to Home Assistant stays, with those behind it."""
        with self._changed:
            entities = sorted(self._waiting, key=lambda entity: _ORDER.get(self._waiting[entity].service, 0))
        for entity in entities:
            call, is_last_try = self._waiting[entity], self._is_closing
            error = self._deliver(call)
            # After any other failure it may have been carried out, and only reading back tells whether to repeat it.
            if isinstance(error, Unreachable) and not is_last_try:
                return
            with self._changed:
                # A call that came meanwhile stays, unless it repeats one that has just worked.
                if self._waiting[entity] is call or (error is None and self._waiting[entity] == call):
                    del self._waiting[entity]
                self._changed.notify_all()

    def close(self) -> None:
        """From now on, each call gets one more try."""
        self._is_closing = True

    def wait_until_empty(self, seconds: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not self._waiting, seconds)

    def _deliver(self, call: Call) -> NoReading | None:
        try:
            self._post(call)
        except NoReading as error:
            if (words := f"could not command {call.entity}: {error}") != self._logged:
                log.warning(words)
            self._logged = words
            return error
        self._logged = ""
        return None
