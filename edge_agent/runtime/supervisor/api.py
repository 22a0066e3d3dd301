"""What the app asks of the Supervisor. The gateway runs on if that gives no answer."""

import logging
import os
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from hearth_runtime.addresses import BrokerAddress
from hearth_runtime.files.atomic import replace_file

log = logging.getLogger(__name__)

TOKEN_VARIABLE = "SUPERVISOR_TOKEN"
_TIMEOUT_SECONDS = 10


class _MqttService(BaseModel):
    host: str
    port: int
    username: str = ""
    password: str = ""
    ssl: bool = False


class Supervisor:
    def __init__(self, url: str, data_dir: Path) -> None:
        self._url, self._folder = url.rstrip("/"), data_dir.absolute() / "supervisor"

    def given_tables(self) -> dict[str, dict[str, Any]]:
        """For the settings file. They only refer to the secrets, which can be others at each start."""
        tables: dict[str, dict[str, Any]] = {
            "home_assistant": {"url": f"{self._url}/core", "token": {"env": TOKEN_VARIABLE}}
        }
        if broker := self.fetch_broker():
            files = {key: {"file": str(self._credential_file(key))} for key in ("username", "password")}
            tables["mqtt"] = {"broker": str(broker), **files}
        return tables

    def fetch_broker(self) -> BrokerAddress | None:
        """Also renews the files of its credentials. They exist with no broker too, as the settings may name them."""
        try:
            service = _MqttService.model_validate(self._ask("GET", "services/mqtt"))
        except ValidationError:
            service = None
        try:
            self._folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            for key in "username", "password":
                path, content = self._credential_file(key), getattr(service, key, "").encode()
                if not path.exists() or (service and path.read_bytes() != content):
                    replace_file(path, content)
        except OSError as error:
            log.error("the broker's credentials cannot be saved in %s: %s", self._folder, error.strerror)
            return None
        # The home's broker is reached only without TLS.
        return BrokerAddress(service.host, service.port) if service and not service.ssl else None

    def switch_on_panel_and_watchdog(self) -> None:
        """Both are off after an install. It is done once, so that an administrator's later choice holds."""
        done = self._folder / "options-set"
        options = {"ingress_panel": True, "watchdog": True}
        if not done.exists() and self._ask("POST", "addons/self/options", options) is not None:
            try:
                self._folder.mkdir(parents=True, exist_ok=True, mode=0o700)
                done.touch()
            except OSError as error:
                log.error("%s cannot be written: %s", done, error.strerror)

    def _credential_file(self, key: str) -> Path:
        return self._folder / f"mqtt-{key}"

    def _ask(self, method: str, path: str, body: Any = None) -> Any:
        """None if it is refused, as a service is that no app provides."""
        import httpx

        headers = {"Authorization": f"Bearer {os.environ.get(TOKEN_VARIABLE, '')}"}
        try:
            reply = httpx.request(
                method, f"{self._url}/{path}", json=body, headers=headers, timeout=_TIMEOUT_SECONDS, trust_env=False
            )
            if reply.status_code == httpx.codes.BAD_REQUEST:
                return None
            return reply.raise_for_status().json()["data"]
        except (httpx.HTTPError, ValueError, KeyError, TypeError) as error:
            log.warning("the Supervisor gives no answer to /%s: %s", path, type(error).__name__)
            return None
