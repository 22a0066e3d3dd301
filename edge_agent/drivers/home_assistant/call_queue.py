"""The calls that wait to go to one device. Each entity has one place, which its newest call takes."""

import logging
import threading
from collections.abc import Callable

from edge_agent.drivers.home_assistant.api import Unreachable
from edge_agent.drivers.home_assistant.entities import Call
from edge_agent.drivers.readings import NoReading

log = logging.getLogger(__name__)

# A call that waited out a long outage could undo a change by hand. The actuator repeats it, after reading if it can.
_MOST_TRIES = 10


class CallQueue:
    def __init__(self, post: Callable[[Call], None]) -> None:
        self._post, self._changed = post, threading.Condition()
        self._waiting: dict[str, Call] = {}
        self._logged, self._tries = "", 0
        self._is_closing = self._has_lost_one = False

    def put(self, call: Call) -> None:
        with self._changed:
            self._has_lost_one &= bool(self._waiting)
            self._waiting.pop(call.place, None)
            self._waiting[call.place], self._tries = call, 0

    def send(self) -> None:
        """In the order in which they came. One that did not get to Home Assistant stays a while, with those behind."""
        with self._changed:
            calls, is_last_try = list(self._waiting.values()), self._is_closing or self._tries >= _MOST_TRIES
            self._tries += 1
        has_failed = False
        for call in calls:
            if self._waiting[call.place] != call:
                # The newer calls have their own order.
                return
            error = None if has_failed and call.needs_earlier else self._deliver(call)
            has_failed = has_failed or error is not None
            # After any other failure it may have been carried out, and only reading back tells whether to repeat it.
            if isinstance(error, Unreachable) and not is_last_try:
                return
            with self._changed:
                # A call that came meanwhile stays, unless it repeats one that has just worked.
                if self._waiting[call.place] is call or (not has_failed and self._waiting[call.place] == call):
                    del self._waiting[call.place]
                    self._has_lost_one |= has_failed
                self._changed.notify_all()

    def locked(self) -> threading.Condition:
        return self._changed

    @property
    def is_delivered(self) -> bool:
        with self._changed:
            return not self._waiting and not self._has_lost_one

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
            if (words := f"could not command {call.place}: {error}") != self._logged:
                log.warning(words)
            self._logged = words
            return error
        self._logged = ""
        return None
