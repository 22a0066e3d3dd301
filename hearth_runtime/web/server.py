"""Serves a web application from a thread of a service."""

import errno
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import uvicorn

from hearth_runtime.errors import InputError, TemporaryError
from hearth_runtime.hosts import host_and_port
from hearth_runtime.web.connection import TimedConnection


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
