"""Spaces out requests while the token is in doubt. Home Assistant may ban an address for failed sign-ins in a row."""

import math
import threading

from edge_agent.drivers.table import SteadyClock

PAUSES_SECONDS = 2, 10, 30, 120, 300
_TRIAL_SECONDS = 2
# A user may be refused one entity alone. Its asker waits longer than the rest, so that another tries the token first.
_STANDS_BACK_SECONDS = 3


class SignIn:
    def __init__(self, clock: SteadyClock) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self.is_accepted = False
        self._refusals, self._paused_until, self._next_trial = 0, -math.inf, -math.inf
        self._refused: dict[str, tuple[int, float]] = {}
        """For each asker, its refusals in a row and the end of its own pause."""

    @property
    def is_refused(self) -> bool:
        """More than once, so that it was no passing fault."""
        return self._refusals > 1

    def admits(self, asker: str, is_call: bool = False) -> bool:
        """Until the token is accepted, readings try it one at a time. A call waits only for a pause."""
        with self._lock:
            now = self._clock()
            if now < max(self._paused_until, self._refused.get(asker, (0, -math.inf))[1]):
                return False
            if self.is_accepted or is_call:
                return True
            if is_turn := now >= self._next_trial:
                self._next_trial = now + _TRIAL_SECONDS
            return is_turn

    def note_accepted(self, asker: str) -> None:
        with self._lock:
            self.is_accepted, self._refusals, self._paused_until = True, 0, -math.inf
            self._refused.pop(asker, None)

    def note_refused(self, asker: str) -> None:
        with self._lock:
            now, own_refusals = self._clock(), self._refused.get(asker, (0, 0.0))[0] + 1
            self._refused[asker] = own_refusals, now + _pause_seconds(own_refusals) + _STANDS_BACK_SECONDS
            # Requests that were under way together count as one.
            if now >= self._paused_until:
                self.is_accepted, self._refusals = False, self._refusals + 1
                self._paused_until = now + _pause_seconds(self._refusals)


def _pause_seconds(refusals: int) -> float:
    return PAUSES_SECONDS[min(refusals, len(PAUSES_SECONDS)) - 1]
