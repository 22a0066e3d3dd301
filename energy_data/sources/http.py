"""One request, bounded in size and in total time. No error holds the query, where a token may be."""

import logging
import socket
import ssl
import threading
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cache
from http.client import responses
from typing import Any
from urllib.parse import urlsplit

from energy_data.sources.replies import NotPublished, quoted, words_of
from hearth_runtime.errors import InputError
from hearth_runtime.files.documents import parse_json

MAX_REPLY_BYTES = 4 * 2**20
TOTAL_SECONDS = 30.0
_CONNECT_SECONDS = 10.0
_BAN_SECONDS = 660.0  # ENTSO-E bans for ten minutes, and does not say so in a header.


class ReplyTooLarge(InputError):
    def __init__(self) -> None:
        super().__init__(f"the reply is larger than the limit of {MAX_REPLY_BYTES // 2**20} MiB")


class Refused(InputError):
    def __init__(self, cause: str, retry_after_s: float) -> None:
        super().__init__(cause)
        self.retry_after_s = retry_after_s


@dataclass(frozen=True)
class Answer:
    host: str
    status: int
    headers: Mapping[str, str]
    text: str

    def body(self, advice: Mapping[int, str]) -> str:
        """The text of a good answer. `advice` says what to do about a status."""
        if self.status == 204:
            raise NotPublished(f"{self.host} has nothing for that time: it is not published")
        if self.status != 200:
            said = "" if self.status == 429 else words_of(self.text).rstrip(".")
            cause = f"{self.host} answered {self.status} {responses.get(self.status, '')}".strip()
            fix = advice.get(self.status) or _usual_advice(self.status)
            raise Refused(f"{cause}{f' ({said})' if said else ''}. {fix}", self._retry_after_s())
        if self.text.lstrip()[:14].lower().startswith(("<html", "<!doctype html")):
            raise InputError(f"{self.host} sent a web page, not data ({words_of(self.text)}). Check url")
        return self.text

    def json(self, advice: Mapping[int, str]) -> Any:
        return parse_json(self.body(advice))

    def _retry_after_s(self) -> float:
        given = self.headers.get("retry-after", "").strip()
        with suppress(ValueError, TypeError, OverflowError):
            if given.isdecimal():
                return float(given)
            # Against the server's own clock, since ours may be wrong.
            sent = parsedate_to_datetime(self.headers["date"]) if "date" in self.headers else datetime.now(UTC)
            return (parsedate_to_datetime(given) - sent).total_seconds()
        return _BAN_SECONDS if self.status == 429 else 0.0


def _usual_advice(status: int) -> str:
    if 300 <= status < 400:
        return "Redirects are not followed: set url to the new address"
    if status == 429:
        return "It is being asked too often from this address"
    return "The fault is at its end" if status >= 500 else "Check this feed's settings"


def get(base: str, path: str, query: Mapping[str, Any] | None = None, token: str | None = None) -> Answer:
    return send("GET", _joined(base, path), query, token)


def post(base: str, path: str, query: Mapping[str, Any] | None, token: str, document: Any) -> Answer:
    return send("POST", _joined(base, path), query, token, json=document)


def send(
    method: str, url: str, query: Mapping[str, Any] | None = None, token: str | None = None, **body: Any
) -> Answer:
    """`body` is httpx's `json` or `data`."""
    import httpx  # A home with no live feed does not pay for it.

    logging.getLogger("httpx").setLevel(logging.ERROR)  # It would log each address with its query.
    host, headers = urlsplit(url).netloc, {"User-Agent": "hearthgrid", "Accept-Encoding": "gzip"}
    if token is not None:
        if not (token and token.isascii() and token.isprintable()):
            raise InputError("the token is empty, or holds a character that no token has. Copy it again")
        headers["Authorization"] = f"Bearer {token}"
    timeout = httpx.Timeout(TOTAL_SECONDS, connect=_CONNECT_SECONDS)
    too_slow = f"{host} did not answer in time. Check the network"
    with _deadline(TOTAL_SECONDS) as (trace, expired):
        try:
            # Over plain HTTP, a proxy from the environment would see the token.
            proxied = url.lower().startswith("https:")
            with (
                httpx.Client(headers=headers, timeout=timeout, verify=_authorities(), trust_env=proxied) as client,
                client.stream(method, url, params=query, extensions={"trace": trace}, **body) as response,
            ):
                raw = _bounded(response.iter_raw(), response.headers.get("content-encoding") == "gzip")
        except (httpx.HTTPError, httpx.InvalidURL, OSError, UnicodeError) as error:
            if expired.is_set() or isinstance(error, httpx.TimeoutException):
                raise InputError(too_slow) from None
            raise InputError(f"no answer from {host}: {quoted(error)}. Check the network and url") from None
        if expired.is_set():
            raise InputError(too_slow)
    return Answer(host, response.status_code, response.headers, raw.decode("utf-8-sig", "replace"))


@cache
def _authorities() -> ssl.SSLContext:
    """Loaded once: it takes longer than a request."""
    import httpx

    return httpx.create_ssl_context()


def _joined(base: str, path: str) -> str:
    """The base may already end in the first parts of the path, as in https://HOST/api."""
    parts, given = path.split("/"), urlsplit(base).path
    shared = next(count for count in range(len(parts), 0, -1) if given.endswith("/".join(parts[:count])))
    return base + path.removeprefix("/".join(parts[:shared]))


def _bounded(chunks: Iterator[bytes], zipped: bool) -> bytes:
    raw = bytearray()
    for chunk in chunks:
        raw += chunk
        if len(raw) > MAX_REPLY_BYTES:
            raise ReplyTooLarge
    try:
        body = zlib.decompressobj(31).decompress(raw, MAX_REPLY_BYTES + 1) if zipped else bytes(raw)
    except zlib.error as error:
        raise InputError(f"the reply cannot be unpacked: {error}") from error
    if len(body) > MAX_REPLY_BYTES:
        raise ReplyTooLarge
    return body


@contextmanager
def _deadline(seconds: float) -> Iterator[tuple[Any, threading.Event]]:
    """httpx times each read alone, so a server that drips bytes would hold it for ever. This cuts the connection."""
    sockets: list[socket.socket] = []
    expired = threading.Event()

    def cut() -> None:
        expired.set()
        for connection in sockets:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def trace(event: str, details: Mapping[str, Any]) -> None:
        if event.endswith("connect_tcp.complete"):
            sockets.append(details["return_value"].get_extra_info("socket").dup())
            if expired.is_set():
                cut()

    timer = threading.Timer(seconds, cut)
    timer.daemon = True
    timer.start()
    try:
        yield trace, expired
    finally:
        timer.cancel()
        timer.join()
        for connection in sockets:
            connection.close()
