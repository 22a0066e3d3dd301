"""A real Home Assistant on loopback, joined to a real Mosquitto."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import httpx
import pytest

from fleet_sim.support.scratch import free_port
from tests.support.brokers import Mosquitto, Peer
from tests.support.system import ROOT, eventually, script

HERE = Path(__file__).parent
PYTHON = ROOT / ".venv" / "home-assistant" / "bin" / "python"


def write_settings(folder, port):
    shutil.copy(HERE / "configuration.yaml", folder)
    shutil.copytree(HERE / "custom_components", folder / "custom_components")
    # Both are set up unasked. The marketplace fetches its catalogue, and analytics opens mDNS on every interface.
    disabled = [
        {"entry_id": name, "domain": name, "title": name, "data": {}, "version": 1}
        | {"source": "system", "disabled_by": "user"}
        for name in ("analytics", "marketplace")
    ]
    # An address in configuration.yaml is only on trial: after five minutes, Home Assistant listens everywhere.
    stored = {"http": {"server_host": ["127.0.0.1"], "server_port": port}, "core.config_entries": {"entries": disabled}}
    (folder / ".storage").mkdir()
    for key, data in stored.items():
        (folder / ".storage" / key).write_text(json.dumps({"version": 1, "key": key, "data": data}))


class HomeAssistant:
    def __init__(self, folder, broker):
        self.broker, self._folder, port = broker, folder, free_port()
        self.url = f"http://127.0.0.1:{port}"
        write_settings(folder, port)
        self._http = httpx.Client(base_url=self.url, trust_env=False, timeout=60)
        with (folder / "log").open("w") as log:
            command = [PYTHON, "-I", HERE / "on_loopback.py", "--config", folder, "--skip-pip"]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)

    def set_up(self):
        eventually(lambda: self._answers("/api/onboarding"), seconds=180)
        user = {"client_id": f"{self.url}/", "name": "t", "username": "t", "password": "t", "language": "en"}
        code = self.post("onboarding/users", **user)["auth_code"]
        grant = {"client_id": f"{self.url}/", "grant_type": "authorization_code", "code": code}
        self.token = self._http.post("/auth/token", data=grant).json()["access_token"]
        self._http.headers["Authorization"] = f"Bearer {self.token}"
        eventually(lambda: self.get("config")["state"] == "RUNNING", seconds=180)
        log = (self._folder / "log").read_text()
        assert not re.search("Setup failed|Error during setup|Invalid config|recovery mode", log), log
        assert not {"bluetooth", "cloud", "dhcp", "ssdp", "usb", "zeroconf"} & set(self.get("config")["components"])
        flow = self.post("config/config_entries/flow", handler="mqtt")["flow_id"]
        broker = {"broker": self.broker.host, "port": self.broker.port}
        no_tls = {"set_client_cert": False, "set_ca_cert": "off"}
        self.post(f"config/config_entries/flow/{flow}", **broker, other_settings=no_tls)
        eventually(lambda: self.state("number.battery_setpoint") not in (None, "unavailable"))

    def stop(self):
        self._process.kill()
        self._process.wait()

    def get(self, path):
        return self._http.get(f"/api/{path}").json()

    def post(self, path, **body):
        return self._http.post(f"/api/{path}", json=body).raise_for_status().json()

    def delete(self, path):
        self._http.delete(f"/api/{path}").raise_for_status()

    def state(self, entity):
        return self.get(f"states/{entity}").get("state")

    def attribute(self, entity, name):
        return self.get(f"states/{entity}").get("attributes", {}).get(name)

    def play(self, entity, state, unit=None, **attributes):
        self.post(
            f"states/{entity}", state=state, attributes=attributes | ({"unit_of_measurement": unit} if unit else {})
        )

    def call(self, service, entity, **fields):
        self.post(f"services/{entity.partition('.')[0]}/{service}", entity_id=entity, **fields)

    def _answers(self, path):
        assert self._process.poll() is None, (self._folder / "log").read_text()
        try:
            return self._http.get(path).is_success
        except httpx.TransportError:
            return False


@pytest.fixture(scope="session")
def home_assistant(tmp_path_factory):
    assert PYTHON.exists(), "run these tests with `make test-home-assistant`"
    broker = Mosquitto(folder := tmp_path_factory.mktemp("home-assistant"))
    broker.start()
    server = HomeAssistant(folder, broker.address)
    try:
        server.set_up()
        server.mqtt = Peer(broker.address, [])
        yield server
        server.mqtt.close()
    finally:
        server.stop()
        broker.stop()


@pytest.fixture
def start(tmp_path):
    started = []

    def start_gateway():
        with (tmp_path / "gateway.log").open("a") as log:
            started.append(subprocess.Popen([script("hearth-edge"), "run"], cwd=tmp_path, stderr=log))
        eventually(lambda: "with its store in" in (tmp_path / "gateway.log").read_text())
        return started[-1]

    yield start_gateway
    for process in started:
        process.terminate()
        process.wait(60)
    assert "Traceback" not in (tmp_path / "gateway.log").read_text() if started else True
