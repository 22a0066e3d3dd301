"""Home Assistant's REST API for hundreds of entities. One thread serves all, since a thread a request is too slow."""

import asyncio
import json
import re
import threading
from contextlib import closing, suppress
from datetime import UTC, datetime

_SERVICES = {
    "switch/turn_on": lambda _data: {"state": "on"},
    "switch/turn_off": lambda _data: {"state": "off"},
    "select/select_option": lambda data: {"state": data["option"]},
    "number/set_value": lambda data: {"state": data["value"]},
    "climate/set_temperature": lambda data: {"temperature": data["temperature"]},
    "water_heater/set_temperature": lambda data: {"temperature": data["temperature"]},
}


class Installation:
    def __init__(self, temperature_unit):
        self.states, self._config = {}, {"unit_system": {"temperature": temperature_unit}}
        self._loop = asyncio.new_event_loop()
        self._server = self._loop.run_until_complete(asyncio.start_server(self._serve, "127.0.0.1", 0, backlog=1024))
        self.url = f"http://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def close(self):
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._server.close()
        self._loop.close()

    def show(self, entity, state=None, **attributes):
        before = self.states.get(entity, {"attributes": {}})
        self.states[entity] = {
            "entity_id": entity,
            "state": before["state"] if state is None else str(state),
            "attributes": before["attributes"] | attributes,
            "last_updated": datetime.now(UTC).isoformat(),
        }

    async def _serve(self, reader, writer):
        with closing(writer), suppress(ConnectionError, asyncio.IncompleteReadError):
            head = (await reader.readuntil(b"\r\n\r\n")).decode()
            length = re.search(r"content-length: (\d+)", head, re.IGNORECASE)
            reply = self._answer(head.split()[1], await reader.readexactly(int(length[1])) if length else b"")
            status, body = "404 Not Found" if reply is None else "200 OK", json.dumps(reply).encode()
            writer.write(f"HTTP/1.0 {status}\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body)

    def _answer(self, path, body):
        if not body:
            return self._config if path == "/api/config" else self.states.get(path.removeprefix("/api/states/"))
        service, data = path.removeprefix("/api/services/"), json.loads(body)
        if service not in _SERVICES or not data["entity_id"].startswith(service.partition("/")[0]):
            return None
        self.show(data["entity_id"], **_SERVICES[service](data))
        return []
