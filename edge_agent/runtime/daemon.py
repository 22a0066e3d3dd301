"""Steps a service until it is told to stop. It counts time on a steady clock, since the system's may jump."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager

from edge_agent.runtime.service import GatewayService
from edge_agent.runtime.status_text import log_line
from hearth_runtime.process import watchdog
from hearth_runtime.slots import Clock, system_clock

log = logging.getLogger(__name__)

STEP_SECONDS = 0.25
STATUS_SECONDS, FIRST_STATUS_SECONDS = 60, 3


def run_until(
    stop: threading.Event,
    open_service: Callable[[], AbstractContextManager[GatewayService]],
    clock: Clock = system_clock,
    step_seconds: float = STEP_SECONDS,
) -> GatewayService | None:
    """Gives the last service, closed. One whose store turns out damaged is opened anew, which sets that store aside."""
    last = None
    while not stop.is_set():
        with open_service() as service:
            last = service
            _run(stop, service, clock, step_seconds)
            if stop.is_set():
                watchdog.notify("STOPPING=1")
    return last


def _run(stop: threading.Event, service: GatewayService, clock: Clock, step_seconds: float) -> None:
    next_status, pulse, has_failed = time.monotonic() + FIRST_STATUS_SECONDS, watchdog.Pulse(), False
    watchdog.notify("READY=1")
    while not (stop.is_set() or service.is_store_damaged):
        try:
            service.step(clock())
            if time.monotonic() >= next_status:
                next_status = time.monotonic() + STATUS_SECONDS
                log.info(log_line(service.fresh_status(clock())))
            has_failed = False
            pulse.beat()
        except Exception:
            if not has_failed:
                log.exception("a step failed; commands lapse unless the next does better")
            has_failed = True
        stop.wait(step_seconds)
