"""Serves a web application from a thread of a service."""

import asyncio
import errno
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from hearth_runtime.errors import InputError, TemporaryError
from hearth_runtime.hosts import host_and_port

FIRST_REQUEST_SECONDS = 20


class _Impatient(H11Protocol):
    """uvicorn would wait for ever for a connection's first request."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.loop.call_later(FIRST_REQUEST_SECONDS, self._end_if_silent)

    def _end_if_silent(self) -> None:
        if self.cycle is None:
            self.transport.abort()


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
def serving(app: Any, listener: socket.socket, tls: Any = None, **options: Any) -> Iterator[None]:
    options.setdefault("http", _Impatient)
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
