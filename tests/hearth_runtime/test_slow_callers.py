import asyncio
import socket
from contextlib import contextmanager, suppress

import pytest
from starlette.responses import PlainTextResponse

from hearth_runtime.web import server
from hearth_runtime.web.server import listen, serving

HEADERS = b"GET / HTTP/1.1\r\nHost: localhost\r\n"


@contextmanager
def caller_of_a_slow_page(answer_seconds, **options):
    async def page(scope, receive, send):
        with suppress(TimeoutError):
            await receive()
            await asyncio.wait_for(receive(), answer_seconds)
        await PlainTextResponse("done")(scope, receive, send)

    with (
        listen("127.0.0.1", 0, "") as listener,
        serving(page, listener, lifespan="off", **options),
        socket.create_connection(listener.getsockname(), timeout=15) as caller,
    ):
        yield caller


def first_bytes(caller):
    with suppress(ConnectionResetError):
        return caller.recv(12)
    return b""


@pytest.mark.parametrize("sent", [b"", HEADERS])
def test_a_caller_that_never_finishes_its_first_request_is_cut_off(monkeypatch, sent):
    monkeypatch.setattr(server, "FIRST_REQUEST_SECONDS", 0.05)
    with caller_of_a_slow_page(0) as caller:
        caller.sendall(sent)
        assert first_bytes(caller) == b""


def test_a_request_that_came_in_time_may_take_longer_to_answer(monkeypatch):
    monkeypatch.setattr(server, "FIRST_REQUEST_SECONDS", 0.5)
    with caller_of_a_slow_page(0.7) as caller:
        caller.sendall(HEADERS + b"\r\n")
        assert first_bytes(caller) == b"HTTP/1.1 200"


def test_a_limit_on_the_whole_connection_holds_after_a_request_too():
    with caller_of_a_slow_page(10, longest_seconds=0.2) as caller:
        caller.sendall(HEADERS + b"\r\n")
        assert first_bytes(caller) == b""
