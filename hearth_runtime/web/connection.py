"""Ends the connection of a caller that sends nothing, or a byte now and then. uvicorn has no setting for that."""

import asyncio
import re
from typing import Any

from uvicorn.protocols.http.h11_impl import H11Protocol

FIRST_REQUEST_SECONDS = 20
_END_OF_HEADERS = re.compile(rb"\n\r?\n")


class TimedConnection(asyncio.Protocol):
    """Stands before uvicorn's protocol, and calls only the methods that asyncio gives every protocol."""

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
