"""A stand-in for Home Assistant's REST API on loopback, whose answers can fail or wait."""

import json
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class HomeAssistantStandIn:
    """A request's subject is the entity that it reads, `config`, or `calls`."""

    def __init__(self):
        self.states, self.calls, self.asked = {}, [], []
        self.answers = {}
        """By subject, or for `all`: a status, or the body of a 200."""
        self.refusals_left = 0
        self.delays_seconds, self.clock = {}, time.monotonic
        self.waiting = set()
        self._is_closed = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.stand_in = self
        self._server.socket.listen(64)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self._is_closed.set()
        self._server.shutdown()
        self._server.server_close()

    def show(self, entity, state, **attributes):
        attributes = self.states.get(entity, {}).get("attributes", {}) | attributes
        told = {"entity_id": entity, "state": str(state), "attributes": attributes}
        self.states[entity] = told | {"last_updated": datetime.now(UTC).isoformat()}

    def state(self, entity):
        return self.states[entity]["state"]

    def answer(self, path, data):
        subject, began = "calls" if data else path.rpartition("/")[2], self.clock()
        self.asked.append(subject)
        # A reading is taken first and a call is carried out last, which is the worst for reading back.
        reply = self._read(subject)
        while self.clock() < began + self._for(subject, self.delays_seconds, 0) and not self._is_closed.is_set():
            self.waiting.add(subject)
            self._is_closed.wait(0.003)
        self.waiting.discard(subject)
        if self.refusals_left:
            self.refusals_left -= 1
            return 401, b"401: Unauthorized"
        if failure := self._for(subject, self.answers, None):
            return (failure, b"") if isinstance(failure, int) else (200, failure)
        if data:
            self._obey(path.rpartition("/")[2], data)
        return (404, b"") if reply is None else (200, json.dumps(reply).encode())

    def _for(self, subject, table, default):
        return table.get(subject, table.get("all", default))

    def _read(self, subject):
        return {"calls": [], "config": {"unit_system": {"temperature": "°C"}}}.get(subject, self.states.get(subject))

    def _obey(self, service, data):
        self.calls.append((service, dict(data)))
        entity = data.pop("entity_id")
        if service == "set_temperature":
            self.show(entity, self.state(entity), **data)
        else:
            self.show(entity, data.get("value", service.removeprefix("turn_")))


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        status, reply = self.server.stand_in.answer(self.path, json.loads(body) if body else None)
        with suppress(ConnectionError):
            self.send_response(status)
            self.send_header("content-length", str(len(reply)))
            self.end_headers()
            self.wfile.write(reply)

    do_POST = do_GET

    def log_message(self, *_):
        pass
