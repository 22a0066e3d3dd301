"""Follows one limit's signals, and keeps its loads under it in the fast loop, whether or not there is a plan."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from edge_agent.drivers.control.fuse import Fuse, Load
from edge_agent.drivers.limits import Limit
from edge_agent.drivers.readings import NoReading
from edge_agent.drivers.table import DriverContext
from edge_agent.snapshot import GRID

# The limit is held as one phase of this voltage, so that the fuse's steps of an ampere are of a useful size.
_KW_PER_AMP = 0.23
# Below the guard's own margin, so that the two do not correct each other.
_MARGIN_KW = 0.03


class LimitWatch:
    def __init__(self, limit: Limit, site: DriverContext) -> None:
        self.limit = limit
        signals = zip(limit.channels, limit.signals, strict=True)
        self._signals = {channel: (signal, signal.open(site)) for channel, signal in signals if signal}
        self.signalled_kw = {channel: signal.unread_kw for channel, (signal, _) in self._signals.items()}
        self.faults = dict.fromkeys(self._signals, "not read yet")
        self.fuse: Fuse | None = None
        self._caps_kw: dict[str, float] = {}

    def read(self) -> None:
        """A signal that cannot be read keeps its last limit, unless the settings give one for that."""
        self.faults = {}
        for channel, (signal, read) in self._signals.items():
            try:
                self.signalled_kw[channel] = read()
            except NoReading as error:
                self.faults[channel] = str(error)
                if signal.unknown_kw is not None:
                    self.signalled_kw[channel] = signal.unknown_kw

    def caps_kw(
        self, powers_kw: Mapping[str, float], loads: Sequence[Load], unread: Sequence[str], now: float
    ) -> dict[str, float]:
        """The grid's fixed limit is a matter of means, so it is left to the guard. The `unread` stay as they are."""
        limit, most_kw = self.limit, self.limit.present_kw(self.signalled_kw)[1]
        if most_kw == math.inf or (limit.devices is None and most_kw == limit.fixed_kw[1]):
            self.fuse, self._caps_kw = None, {}
        elif limit.devices or GRID in powers_kw:
            self.fuse = self.fuse or Fuse(0.0, _MARGIN_KW / _KW_PER_AMP)
            self.fuse.amps = most_kw / _KW_PER_AMP
            drawn_kw = sum(powers_kw.get(name, 0.0) for name in limit.devices or [GRID])
            own = [replace(load, phases=[0], kw_per_amp=_KW_PER_AMP) for load in loads if limit.covers(load.name)]
            kept_kw = {name: self._caps_kw.get(name, powers_kw.get(name, 0.0)) for name in filter(limit.covers, unread)}
            self._caps_kw = self.fuse.caps_kw([drawn_kw / _KW_PER_AMP], own, now) | kept_kw
        return self._caps_kw
