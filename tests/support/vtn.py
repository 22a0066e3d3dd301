"""A VTN on loopback, which uses none of the project's code, and events for it."""

import json
import math
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

from aggregator.openadr.settings import OpenAdrSettings
from tests.support import openadr_spec
from tests.support.messages import MINUTE, NOW

SECRET, BASE = "s3cret+of/the ven", "/openadr3/3.1.0"
AT_ONCE = "0001-01-01T00:00:00Z"


def at(minute):
    return (NOW + minute * MINUTE).isoformat()


def stored(kind, object_id, **fields):
    return {"id": object_id, "objectType": kind, "createdDateTime": at(0), "modificationDateTime": at(0)} | fields


def described(kind, **more):
    return {"objectType": "EVENT_PAYLOAD_DESCRIPTOR", "payloadType": kind} | more


def interval(number, kind, values, **period):
    payloads = [{"type": kind, "values": values if isinstance(values, list) else [values]}]
    return {"id": number, "payloads": payloads} | ({"intervalPeriod": period} if period else {})


def event(event_id="e", kind="IMPORT_CAPACITY_LIMIT", values=(10,), start=0, each="PT1H", units=None, **fields):
    """One interval for each of `values`. `start` is in minutes from NOW, or is text."""
    usual = {
        "programID": "p1",
        "intervalPeriod": {"start": start if isinstance(start, str) else at(start), "duration": each},
        "payloadDescriptors": [described(kind, units=units)] if units else None,
        "intervals": [interval(number, kind, value) for number, value in enumerate(values)],
    }
    return stored("EVENT", event_id, **usual | fields)


def ven_settings(url="http://127.0.0.1:1", **changes):
    usual = {"client_id": "ven", "client_secret": SECRET, "currency": "EUR", "simple_limits_kw": [30, 20, 10]}
    return OpenAdrSettings.model_validate({"url": url} | usual | changes)


class LocalVtn:
    """It lists as openleadr-rs does: it ignores `active`, and gives events by priority, and then the newest first.

    `meddle` may answer in its place, with a status, a body and headers. Only such answers go unchecked.
    """

    def __init__(self):
        self.programmes, self.events, self.reports = [stored("PROGRAM", "p1", programName="Peak")], {}, []
        self.tokens, self.calls, self.faults = [], [], []
        self.meddle, self.checks_replies = lambda *_: None, True
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.vtn = self
        self.url = f"http://127.0.0.1:{self._server.server_port}{BASE}"
        self.token_url = f"{self.url}/auth/token"
        threading.Thread(target=self._server.serve_forever, args=[0.005]).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()
        assert not self.faults

    def publish(self, *events):
        self.events = self.events | {each["id"]: each for each in events}

    def handle(self, method, path, query, headers, body):
        self.calls.append((method, path))
        checks = openadr_spec.FOLDER.is_dir()
        if checks:
            self.faults += openadr_spec.request_faults(method, path, query, headers["Content-Type"], body)
        if answer := self.meddle(method, path, query, body):
            return answer
        if path.startswith("/auth/") or headers["Authorization"] in [f"Bearer {token}" for token in self.tokens]:
            status, reply = self.answer(method, path, query, body)
        else:
            status, reply = 401, {"title": "No such token"}
        if checks and self.checks_replies:
            self.faults += openadr_spec.reply_faults(method, path, status, reply)
        return status, reply

    def answer(self, method, path, query, body):
        if path == "/auth/server":
            return 200, {"tokenURL": self.token_url}
        if path == "/auth/token":
            if (body["client_id"], body["client_secret"]) != ("ven", SECRET):
                return 401, {"title": f"Wrong secret {body['client_secret']}"}
            self.tokens.append(f"token-{len(self.calls)}")
            return 200, {"access_token": self.tokens[-1], "token_type": "Bearer", "expires_in": 3600}
        if path.startswith("/events/"):
            found = self.events.get(path.removeprefix("/events/"))
            return (200, found) if found else (404, {"title": "No such event"})
        if method == "POST":
            self.reports.append(stored("REPORT", f"r{len(self.reports)}", clientID="ven", **body))
            return 201, self.reports[-1]
        found = {"/programs": self.programmes, "/events": [*self.events.values()], "/reports": self.reports}[path][::-1]
        found.sort(key=lambda each: math.inf if each.get("priority") is None else each["priority"])
        for key in query.keys() & {"programID", "eventID", "clientName"}:
            found = [each for each in found if [each[key]] == query[key]]
        targets = set(query.get("targets", []))
        found = [
            each for each in found if (targets & set(each.get("targets", [])) if targets else not each.get("targets"))
        ]
        return 200, found[int(query["skip"][0]) :][: int(query["limit"][0])]


class _Handler(BaseHTTPRequestHandler):
    def respond(self):
        url, text = urlsplit(self.path), self.rfile.read(int(self.headers["Content-Length"] or 0)).decode()
        is_json = self.headers["Content-Type"] == "application/json"
        body = json.loads(text) if is_json else {key: value for key, (value,) in parse_qs(text).items()}
        try:
            asked = self.command, url.path.removeprefix(BASE), parse_qs(url.query), self.headers, body
            status, reply, *headers = self.server.vtn.handle(*asked)
        except Exception as error:
            self.server.vtn.faults.append(repr(error))
            raise
        content = reply if isinstance(reply, bytes) else json.dumps(reply).encode()
        self.send_response(status)
        for header in ("Content-Type", "application/json"), ("Content-Length", len(content)), *headers:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_POST = respond

    def log_message(self, *_):
        pass
