"""A stand-in for Home Assistant's Supervisor on loopback, which runs the app's own start script.

    with StandInSupervisor(home_assistant.url, home_assistant.token) as supervisor:
        supervisor.provide_mqtt(broker.host, broker.port)
        app = supervisor.start_app(tmp_path / "config", tmp_path / "data")
        browser.goto(supervisor.ingress_url)  # or `panel_url`, which shows it in a frame as the side bar does
        assert app.stop() == 0

It stands for Home Assistant's own half of ingress too, and takes every visitor as signed in.
"""

import json
import os
import re
import secrets
import shlex
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import yaml

from fleet_sim.support.scratch import free_port
from tests.support.system import ROOT, eventually

ADDRESS = "127.0.0.2"
"""From which the stand-in connects to the app."""
CONFIG = yaml.safe_load((ROOT / "config.yaml").read_text())
_NOT_PASSED_ON = {"content-length", "content-encoding", "transfer-encoding", "connection"}
_CORE_PATH = re.compile(r"/core(/api/(?!hassio[/_]).*)")


class StandInSupervisor:
    def __init__(self, core_url=None, core_token=""):
        self.core_url, self.core_token = core_url, core_token
        self.token, self.mqtt, self.app_port = None, None, free_port()
        self.options = {"ingress_panel": False, "watchdog": False}
        self._apps, self._prefix = [], f"/api/hassio_ingress/{secrets.token_urlsafe()}"
        self._to_core = httpx.Client(trust_env=False, timeout=60)
        transport = httpx.HTTPTransport(local_address=ADDRESS, limits=httpx.Limits(max_keepalive_connections=0))
        self._to_app = httpx.Client(transport=transport, trust_env=False, timeout=120)
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.stand_in = self
        self._server.socket.listen(128)
        self.url, self.app_url = f"http://127.0.0.1:{self._server.server_port}", f"http://127.0.0.1:{self.app_port}"
        self.ingress_url, self.panel_url = f"{self.url}{self._prefix}/", f"{self.url}/panel"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for app in self._apps:
            app.kill()
        self._server.shutdown()
        self._server.server_close()
        self._to_core.close()
        self._to_app.close()

    def provide_mqtt(self, host, port, **credentials):
        self.mqtt = {"addon": "core_mosquitto", "host": host, "port": port, "ssl": False, "protocol": "3.1.1"}
        self.mqtt |= credentials

    def start_app(self, config_dir, data_dir, **variables):
        """Returns once the page answers. Each start has a new token. The log is `app.log` beside `data_dir`."""
        self.token = secrets.token_hex(56)
        own = {
            "SUPERVISOR_TOKEN": self.token,
            "HEARTH_APP_SUPERVISOR": self.url,
            "HEARTH_APP_INGRESS_FROM": ADDRESS,
            "HEARTH_APP_HOST": "127.0.0.1",
            "HEARTH_APP_PORT": str(self.app_port),
        }
        self._apps.append(app := App(Path(config_dir), Path(data_dir), variables | own))
        eventually(lambda: self.is_healthy() or app.process.poll() is not None)
        assert app.process.poll() is None, app.log
        return app

    def is_healthy(self):
        """What the watchdog finds."""
        url = re.sub(r"\[PORT:\d+]", str(self.app_port), CONFIG["watchdog"].replace("[HOST]", "127.0.0.1"))
        try:
            return self._to_app.get(url, timeout=10).status_code < 300
        except httpx.HTTPError:
            return False

    def answer(self, method, target, headers, body):
        """The status, headers and body."""
        try:
            if target.startswith(f"{self._prefix}/"):
                return self._ingress(method, target.removeprefix(self._prefix), headers, body)
            if target == "/panel":
                frame = f'<iframe title="App" src="{self._prefix}/" style="border:0;width:100vw;height:100vh"></iframe>'
                page = f'<!doctype html><title>Home Assistant</title><body style="margin:0">{frame}'
                return 200, [("content-type", "text/html")], page.encode()
            if not target.startswith(("/core/", "/services/", "/addons/")):
                return 404, [], b"404: Not Found"
            if headers.get("authorization") != f"Bearer {self.token}":
                return 401, [], b"401: Unauthorized"
            if found := _CORE_PATH.fullmatch(target):
                return self._core(method, found[1], headers, body)
        except httpx.HTTPError:
            return 502, [], b"502: Bad Gateway"
        if (method, target) == ("GET", "/services/mqtt"):
            return _result(self.mqtt) if self.mqtt else (400, [], b'{"result":"error","message":"Service not enabled"}')
        if (method, target) == ("POST", "/addons/self/options"):
            self.options |= json.loads(body)
            return _result({})
        return 403, [], b"403: Forbidden"

    def _ingress(self, method, path, headers, body):
        sent = {name: value for name, value in headers.items() if name not in _NOT_PASSED_ON} | {
            "x-ingress-path": self._prefix,
            "x-hass-source": "core.ingress",
            "x-forwarded-for": ", ".join(filter(None, (headers.get("x-forwarded-for"), "127.0.0.1, 127.0.0.1"))),
            "x-forwarded-host": headers["host"],
            "x-forwarded-proto": "http",
            "x-remote-user-id": "0" * 32,
        }
        reply = self._to_app.send(httpx.Request(method, self.app_url + path, headers=sent, content=body))
        # Redirects and pages are passed on as they are, but a content type loses its charset.
        kept = [
            (name, value.partition(";")[0] if name == "content-type" else value)
            for name, value in reply.headers.multi_items()
            if name not in _NOT_PASSED_ON | {"date", "referrer-policy"}
        ]
        added = [("x-frame-options", "SAMEORIGIN"), ("referrer-policy", "no-referrer")]
        return reply.status_code, kept + added, reply.content

    def _core(self, method, path, headers, body):
        if self.core_url is None:
            return 502, [], b"502: Bad Gateway"
        sent = {name: headers[name] for name in ("accept", "content-type") if name in headers}
        sent["authorization"] = f"Bearer {self.core_token or 'none'}"
        reply = self._to_core.request(method, self.core_url + path, headers=sent, content=body)
        return reply.status_code, [("content-type", reply.headers.get("content-type", "text/plain"))], reply.content


class App:
    """The start script, in a process group of its own in place of a container."""

    def __init__(self, config_dir, data_dir, variables):
        self.config_dir, self.data_dir, self._log = config_dir, data_dir, data_dir.parent / "app.log"
        for folder in config_dir, data_dir:
            folder.mkdir(parents=True, exist_ok=True)
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("HEARTH_")}
        self._environment = inherited | variables
        self._environment |= {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "HEARTH_EDGE_HOME": str(config_dir / "home.toml"),
            "HEARTH_EDGE_DATA_DIR": str(data_dir),
        }
        with self._log.open("a") as log:
            self.process = subprocess.Popen(
                [ROOT / "deploy" / "home-assistant" / "run.sh"],
                cwd=data_dir,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    @property
    def log(self):
        return self._log.read_text()

    def stop(self):
        """As Docker does, it signals only the first process. Gives the exit code."""
        self.process.terminate()
        return self.process.wait(CONFIG["timeout"])

    def kill(self):
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()

    def back_up(self, folder):
        """Into `folder`/config and `folder`/data, from which another app can be started."""

        def excluded(parent, names):
            return [name for name in names if any(map(Path(parent, name).match, CONFIG["backup_exclude"]))]

        self._run_inside(CONFIG["backup_pre"])
        shutil.copytree(self.data_dir, folder / "data", ignore=excluded)
        shutil.copytree(self.config_dir, folder / "config", ignore=excluded)
        self._run_inside(CONFIG["backup_post"])

    def _run_inside(self, command):
        if self.process.poll() is None:
            subprocess.run(shlex.split(command), cwd=self.data_dir, env=self._environment, check=True, timeout=60)


def _result(data):
    return 200, [("content-type", "application/json")], json.dumps({"result": "ok", "data": data}).encode()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        asked = {name.lower(): value for name, value in self.headers.items()}
        status, headers, reply = self.server.stand_in.answer(self.command, self.path, asked, body)
        with suppress(ConnectionError):
            self.send_response(status)
            for name, value in *headers, ("content-length", str(len(reply))):
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(reply)

    do_POST = do_GET

    def log_message(self, *_):
        pass
