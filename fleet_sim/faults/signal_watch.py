"""In a gateway's process: which signals a command was given under, and how long it would outlast each."""

from collections.abc import Callable, Iterator
from datetime import datetime
from typing import NamedTuple

from edge_agent.cycle.gateway import Gateway
from fleet_sim.faults.clock import FastClock
from fleet_sim.faults.programmes import BY_OWN_CLOCK, in_force
from hearth_runtime.slots import from_epoch
from protocol.transport.codec import Delivery

_WHOLE_SECOND = 1.0
"""A cycle's time and a signature's are cut to it."""


class Overrun(NamedTuple):
    programme: str
    seconds: float
    """From the signal's expiry until the command lapses, by the true clock."""
    allowed_seconds: float
    """What the gateway could not know of the time, as measured for this command."""


class SignalWatch:
    def __init__(self, clock: FastClock) -> None:
        self._clock = clock
        self._stepped_at = self._read_at = clock.true_seconds()
        self._error_s = self._unknown_lag_s = 0.0

    def step_time(self) -> datetime:
        """The gateway's clock, for its loop alone."""
        true, error_s = self._clock.true_seconds(), self._clock.error.value
        if error_s != self._error_s:
            # A gateway can tell the size of a jump only to within the step in which it fell.
            self._unknown_lag_s = true - self._stepped_at + _WHOLE_SECOND
        self._stepped_at, self._error_s = true, error_s
        return from_epoch(true + error_s)

    def note_read(self) -> None:
        self._read_at = self._clock.true_seconds()

    def timing(self, take: Callable[[Delivery], None]) -> Callable[[Delivery], None]:
        """A signature tells a gateway its lag only to within the message's travel."""

        def timed(delivery: Delivery) -> None:
            if delivery.home and delivery.signed_at is not None:
                self._unknown_lag_s = max(self._unknown_lag_s, self._stepped_at - delivery.signed_at)
            take(delivery)

        return timed

    def overruns(self, gateway: Gateway, device: str, lapses_at: float, now: datetime) -> Iterator[Overrun]:
        # A command's life counts from the reading of the devices, which follows the reading of the clock.
        delay_s, lag_s = self._read_at - self._stepped_at + _WHOLE_SECOND, max(-self._error_s, 0)
        for programme, expires in in_force(gateway, device, now):
            unknown_s = lag_s if programme in BY_OWN_CLOCK else min(lag_s, self._unknown_lag_s)
            yield Overrun(programme, lapses_at - expires.timestamp(), delay_s + unknown_s)
