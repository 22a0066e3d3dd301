"""Tells systemd that a service is ready and still working. Without systemd it does nothing."""

import os
import socket
import time
from contextlib import suppress

_PING_SECONDS = 10


class Pulse:
    def __init__(self) -> None:
        self._due = 0.0

    def beat(self) -> bool:
        """After each step that went well. Returns whether it was time to tell systemd."""
        if is_due := time.monotonic() >= self._due:
            self._due = time.monotonic() + _PING_SECONDS
            notify("WATCHDOG=1")
        return is_due


def notify(*lines: str) -> None:
    """Such as `READY=1` or `WATCHDOG=1`."""
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.setblocking(False)
        manager.sendto("\n".join(lines).encode(), "\0" + address[1:] if address.startswith("@") else address)
