"""Calls to Home Assistant's REST API. Every failure says what to do about it."""

import time
from email.utils import parsedate_to_datetime
from typing import Any

from edge_agent.drivers.readings import NoReading
from energy_data.home_assistant import HomeAssistant
from hearth_runtime.errors import InputError
from hearth_runtime.files.documents import parse_json

TIMEOUT_SECONDS, CONNECT_SECONDS = 25, 8
MAX_REPLY_BYTES = 64 * 2**20
_PROXY_FAILURES = 502, 503, 504
REFUSED = "Home Assistant refuses the token. Make a long-lived one in your profile there, under Security"


class Unreachable(NoReading):
    """The request has not got to Home Assistant, so sending it again repeats nothing."""


class TurnedAway(Unreachable):
    """Home Assistant counts it as a failed sign-in."""


class Unanswered(NoReading):
    """The request may have been carried out."""


class Api:
    def __init__(self, settings: HomeAssistant) -> None:
        import httpx

        self.url, token = settings.url, settings.token.reveal()
        if not token or not token.isascii() or not token.isprintable():
            raise InputError("home_assistant.token: this is no token. Paste it again, on one line")
        # Each entity has at most one request under way, and none may wait for another's connection.
        limits, headers = httpx.Limits(max_connections=None), {"Authorization": f"Bearer {token}"}
        self._http = httpx.Client(base_url=self.url, headers=headers, limits=limits, trust_env=False)
        self.server_time: tuple[float, float] | None = None
        """Home Assistant's clock in epoch seconds, and `time.monotonic` at that moment."""

    def close(self) -> None:
        self._http.close()

    def get(self, path: str, seconds: float = TIMEOUT_SECONDS, **query: str) -> Any:
        return self._call("GET", path, seconds, params=query)

    def post(self, path: str, body: dict[str, Any]) -> None:
        self._call("POST", path, TIMEOUT_SECONDS, json=body)

    def render(self, template: str) -> Any:
        """The template must give JSON."""
        return self._call("POST", "template", TIMEOUT_SECONDS, json={"template": template})

    def _call(self, method: str, path: str, seconds: float, **arguments: Any) -> Any:
        import httpx

        body, deadline = bytearray(), time.monotonic() + 2 * seconds
        timeout = httpx.Timeout(seconds, connect=CONNECT_SECONDS)
        try:
            with self._http.stream(method, f"/api/{path}", timeout=timeout, **arguments) as reply:
                for chunk in reply.iter_bytes():
                    body += chunk
                    if len(body) > MAX_REPLY_BYTES or time.monotonic() > deadline:
                        raise Unanswered(f"the reply of Home Assistant at {self.url} does not end")
        except httpx.HTTPError as error:
            cause = str(error) or type(error).__name__
            failure = Unreachable if isinstance(error, httpx.ConnectError | httpx.ConnectTimeout) else Unanswered
            raise failure(f"cannot reach Home Assistant at {self.url} ({cause}). Check home_assistant.url") from None
        self._note_time(reply.headers.get("date"))
        self._refuse_failure(reply.status_code, path)
        try:
            return parse_json(bytes(body))
        except InputError:
            raise Unanswered(
                f"{self.url} does not answer like Home Assistant to /api/{path}. Check home_assistant.url"
            ) from None

    def _refuse_failure(self, status: int, path: str) -> None:
        if status in (401, 403):
            raise TurnedAway(REFUSED)
        if status == 404 and path.startswith("states/"):
            raise NoReading(f"Home Assistant has no entity {path.removeprefix('states/')}. Check its id there")
        if status != 200:
            failure = Unanswered if status in _PROXY_FAILURES else NoReading
            raise failure(f"Home Assistant at {self.url} answers {status} to /api/{path}")

    def _note_time(self, header: str | None) -> None:
        try:
            self.server_time = parsedate_to_datetime(header or "").timestamp(), time.monotonic()
        except (ValueError, OverflowError):
            self.server_time = None


def temperature_unit(config: Any, url: str) -> str:
    """That of thermostats, which name none of their own."""
    try:
        return str(config["unit_system"]["temperature"])
    except (KeyError, TypeError):
        raise NoReading(f"{url} does not answer like Home Assistant. Check home_assistant.url") from None
