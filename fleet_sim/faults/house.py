"""A simulated house that a gateway reaches from another process, and the truth of what happened in it."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from multiprocessing.connection import Connection

from edge_agent.drivers.real.steering import Value
from edge_agent.drivers.simulated.device import Step
from edge_agent.drivers.simulated.electronics import Malfunction
from edge_agent.drivers.simulated.home import SimulatedHome
from fleet_sim.faults.clock import FastClock
from fleet_sim.faults.processes import CONTEXT
from protocol.slots import from_epoch

Row = tuple[int, int, float]
"""A reading's start, end and grid power."""


class House:
    def __init__(self, simulated: SimulatedHome, clock: FastClock) -> None:
        self._simulated, self._clock, self._lock = simulated, clock, threading.Lock()
        simulated.observer, self.devices = self._observe, list(simulated.devices)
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

    def break_device(self, name: str, malfunction: Malfunction | None) -> None:
        with self._lock:
            self._simulated.advance(self._now())
            self._simulated.break_device(name, malfunction)

    def exchange(self, written: Sequence[tuple[str, str, Value]]) -> dict[str, dict[str, tuple[Value, float]]]:
        """Takes settings by device and knob, and gives what each device reports."""
        simulated = self._simulated
        simulated.advance(self._now())
        for name, knob, value in written:
            simulated.electronics[name].registers.written.append((knob, value))
        simulated.receive()
        simulated.present()
        return {name: dict(each.registers.reported) for name, each in simulated.electronics.items()}

    def cycled(self) -> None:
        self.read_at = self._clock.true_seconds()

    def commanded(self, overruns_s: Sequence[float]) -> None:
        self.overruns_s += overruns_s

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
