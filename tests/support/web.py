"""A real HTTP server on loopback, whose answers a test chooses."""

import json
import ssl
import threading
from contextlib import suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit


@dataclass
class Asked:
    path: str
    query: dict
    headers: dict
    posted: object = None


class WebServer:
    """`answer` is a body, or `(status, body[, headers])`, or a function from an `Asked` to either.

    A body is bytes, text, or a dict or list to send as JSON. An iterator of bytes is sent raw, status line and all.
    """

    def __init__(self, answer=(404, ""), certificate_and_key=None):
        self.answer, self.asked = answer, []
        outer = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                self.do_GET(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))

            def do_GET(self, posted=None):
                url = urlsplit(self.path)
                outer.asked.append(asked := Asked(url.path, dict(parse_qsl(url.query)), dict(self.headers), posted))
                with suppress(ConnectionError, ssl.SSLError):
                    _send(self, outer.answer(asked) if callable(outer.answer) else outer.answer)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if certificate_and_key:
            (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(*certificate_and_key)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.url = f"http{'s' if certificate_and_key else ''}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.005,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


def _send(handler, answer):
    if hasattr(answer, "__next__"):
        for chunk in answer:
            handler.wfile.write(chunk)
        return
    status, body, headers = (*answer, {})[:3] if isinstance(answer, tuple) else (200, answer, {})
    body = json.dumps(body) if isinstance(body, dict | list) else body
    body = body.encode() if isinstance(body, str) else body
    handler.send_response_only(status)
    for name, value in ({"Content-Length": len(body)} | headers).items():
        handler.send_header(name, value)
    handler.end_headers()
    handler.wfile.write(body)
