"""Serves a web application from a thread of a service."""

import asyncio
import errno
import re
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from hearth_runtime.addresses import host_and_port
from hearth_runtime.errors import InputError, TemporaryError

FIRST_REQUEST_SECONDS = 20
_END_OF_HEADERS = re.compile(rb"\n\r?\n")


class TimedConnection(asyncio.Protocol):
    """Ends the connection of a caller that sends nothing, or a byte now and then. uvicorn has no setting for that.

    The class stands before uvicorn's protocol, and calls only the methods that asyncio gives every protocol.
    """

    def __init__(self, longest_seconds: float | None, **for_uvicorn: Any) -> None:
        self._http: asyncio.Protocol = H11Protocol(**for_uvicorn)
        self._longest_seconds, self._last_bytes = longest_seconds, b""

    def connection_made(self, transport: Any) -> None:
        seconds = self._longest_seconds or FIRST_REQUEST_SECONDS
        self._deadline = asyncio.get_running_loop().call_later(seconds, transport.abort)
        self._http.connection_made(transport)

    def data_received(self, data: bytes) -> None:
        if self._longest_seconds is None and _END_OF_HEADERS.search(self._last_bytes + data):
            self._deadline.cancel()
        self._last_bytes = (self._last_bytes + data)[-2:]
        self._http.data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        # Debian 12's Python raises when a TLS transport that has closed is aborted.
        self._deadline.cancel()
        self._http.connection_lost(exc)

    def pause_writing(self) -> None:
        self._http.pause_writing()

    def resume_writing(self) -> None:
        self._http.resume_writing()


def listen(host: str, port: int, choice: str) -> socket.socket:
    """An empty host is every interface, and port 0 any free port. `choice` is how the user would pick another."""
    is_dual = not host and socket.has_dualstack_ipv6()
    try:
        family = socket.AF_INET6 if is_dual or ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, dualstack_ipv6=is_dual)
    except OSError as error:
        where = host_and_port(host, port) if host else f"port {port}"
        # At boot the address may not be there yet, and a port's last user may still be stopping.
        kind = TemporaryError if error.errno in (errno.EADDRINUSE, errno.EADDRNOTAVAIL) else InputError
        raise kind(f"cannot listen on {where}: {error.strerror}. Choose another {choice}") from error


@contextmanager
def serving(
    app: Any, listener: socket.socket, tls: Any = None, longest_seconds: float | None = None, **options: Any
) -> Iterator[None]:
    """`longest_seconds` bounds a whole connection. `options` are uvicorn's."""
    options["http"] = partial(TimedConnection, longest_seconds)
    config = uvicorn.Config(
        app, log_config=None, log_level="error", timeout_graceful_shutdown=5, server_header=False, ws="none", **options
    )
    config.load()
    # The caller's own context, in which it can renew the certificate.
    config.ssl = tls
    server = uvicorn.Server(config)
    # Outside the main thread, uvicorn leaves the signal handlers alone.
    thread = threading.Thread(target=server.run, args=([listener],), name="web")
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join()
