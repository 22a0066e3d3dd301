"""Steps a station until it is told to stop. It counts time on a steady clock, since the system's may jump."""

import logging
import threading
import time

from edge_agent.live.station import Station
from edge_agent.live.status_text import log_line
from protocol import watchdog
from protocol.slots import system_clock

log = logging.getLogger(__name__)

STEP_SECONDS = 0.25
STATUS_SECONDS, FIRST_STATUS_SECONDS = 60, 3


def run_until(stop: threading.Event, station: Station) -> None:
    next_status, next_ping, has_failed = time.monotonic() + FIRST_STATUS_SECONDS, 0.0, False
    watchdog.notify("READY=1")
    while not stop.is_set():
        try:
            station.step(system_clock())
            if time.monotonic() >= next_status:
                next_status = time.monotonic() + STATUS_SECONDS
                log.info(log_line(station.fresh_status(system_clock())))
            has_failed = False
        except Exception:
            if not has_failed:
                log.exception("a step failed; commands lapse unless the next does better")
            has_failed = True
        if not has_failed and time.monotonic() >= next_ping:
            next_ping = time.monotonic() + watchdog.PING_SECONDS
            watchdog.notify("WATCHDOG=1")
        stop.wait(STEP_SECONDS)
    watchdog.notify("STOPPING=1")
