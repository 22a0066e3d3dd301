"""Tells systemd that a service is ready and still working. Without systemd it does nothing."""

import os
import socket
from contextlib import suppress

PING_SECONDS = 10


def notify(*lines: str) -> None:
    """Such as `READY=1` or `WATCHDOG=1`."""
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.setblocking(False)
        manager.sendto("\n".join(lines).encode(), "\0" + address[1:] if address.startswith("@") else address)
