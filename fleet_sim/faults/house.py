"""A simulated house that a gateway reaches from another process, and the truth of what happened in it."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from multiprocessing.connection import Connection

from edge_agent.drivers.simulated.device import Step
from edge_agent.drivers.simulated.home import SimulatedHome
from edge_agent.snapshot import Command, Measurement
from fleet_sim.faults.clock import FastClock
from fleet_sim.faults.processes import CONTEXT
from protocol.slots import from_epoch

Row = tuple[int, int, float]
"""A reading's start, end and grid power."""


class House:
    def __init__(self, simulated: SimulatedHome, clock: FastClock) -> None:
        self._simulated, self._clock, self._lock = simulated, clock, threading.Lock()
        simulated.observer = self._observe
        self.measured_rows, self.committed_rows = set[Row](), set[Row]()
        self.violations: set[tuple[str, int]] = set()
        """By device and minute."""
        self.overruns_s: list[float] = []
        """For each command that followed a signal, how long after that signal's expiry it would lapse."""
        self.reported_losses: dict[str, float] = {}
        self.read_at = 0.0

    def wires(self) -> Connection:
        near, far = CONTEXT.Pipe()
        threading.Thread(target=self._serve, args=(near,), daemon=True).start()
        return far

    def advance(self) -> None:
        with self._lock:
            self._simulated.advance(self._now())

    def read(self) -> Mapping[str, Measurement]:
        self.read_at = self._clock.true_seconds()
        return self._simulated.read(self._now())

    def write(self, device: str, command: Command | None, clock_error_s: float, expiries: Sequence[datetime]) -> None:
        """A device counts its own time, whatever the gateway's clock says."""
        if command is not None:
            command = replace(command, expires=command.expires - timedelta(seconds=clock_error_s))
            self.overruns_s += [(command.expires - expiry).total_seconds() for expiry in expiries]
        self._simulated.write(device, command, self._now())

    def measured(self, rows: Sequence[Row]) -> None:
        self.measured_rows.update(rows)

    def committed(self, rows: Sequence[Row]) -> None:
        self.committed_rows.update(rows)

    def warned(self, losses: Sequence[str]) -> None:
        for words in losses:
            self.reported_losses.setdefault(words, self._clock.true_seconds())

    def _now(self) -> datetime:
        return from_epoch(int(self._clock.true_seconds()))

    def _observe(self, step: Step, _powers_kw: Mapping[str, float], broken: list[str]) -> None:
        self.violations.update((name, int(step.start // 60)) for name in broken)

    def _serve(self, connection: Connection) -> None:
        with connection, suppress(EOFError, OSError):
            while True:
                name, arguments = connection.recv()
                with self._lock:
                    answer = getattr(self, name)(*arguments)
                connection.send(answer)
