import json
import subprocess
from datetime import UTC, datetime, timedelta

import httpx
import pytest

from fleet_sim.support.scratch import free_port
from tests.support.system import call_script, eventually, run_script, script

FAST_HOME = """
timezone = "UTC"
tariff = { prices_file = "flat.csv" }
timing = { cycle_seconds = 1, report_seconds = 1 }
devices.battery = { kind = "battery", capacity_kwh = 100, charge_kw = 4, discharge_kw = 4 }
"""


class Site:
    """An aggregator and gateways, each a process of its own, in real time."""

    def __init__(self, folder):
        self.folder, self.port, self.processes = folder, free_port(), []
        # One client, since each new one loads every CA certificate. It keeps no connection, since servers restart.
        self.http = httpx.Client(trust_env=False, timeout=60, limits=httpx.Limits(max_keepalive_connections=0))
        (folder / "home.toml").write_text(FAST_HOME)
        today = datetime.now(UTC).date()
        (folder / "flat.csv").write_text(f"time,price\n{today - timedelta(1)},0.3\n{today + timedelta(2)},0.3\n")

    def spawn(self, log_name, *command):
        with (self.folder / f"{log_name}.log").open("a") as log:
            self.processes.append(subprocess.Popen(list(map(str, command)), cwd=self.folder, stderr=log))
        return self.processes[-1]

    def serve(self, *flags):
        (self.folder / "hearth-aggregator-data" / "api-address").unlink(missing_ok=True)
        process = self.spawn("aggregator", script("hearth-aggregator"), "serve", "--port", self.port, *flags)
        eventually((self.folder / "hearth-aggregator-data" / "api-address").exists)
        return process

    def gateway(self, name, broker):
        flags = "--simulate", "--broker", broker, "--home", name
        return self.spawn(name, script("hearth-edge"), "run", "home.toml", *flags)

    def request(self, method, route, token=None, **options):
        token = token or (self.folder / "hearth-aggregator-data" / "api-token").read_text().strip()
        headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        url = f"http://127.0.0.1:{self.port}{route}"
        return self.http.request(method, url, headers=headers, **options)

    def home(self, name):
        homes = self.request("GET", "/api/v1/homes").json()["homes"]
        return next((home for home in homes if home["name"] == name), {})

    def command(self, *arguments):
        run = run_script if arguments[0] == "serve" else call_script
        return run("hearth-aggregator", *arguments, cwd=self.folder)

    def json_of(self, *arguments):
        done = self.command(*arguments, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    yield site
    site.http.close()
    for process in reversed(site.processes):
        process.terminate()
        try:
            process.wait(30)
        finally:
            process.kill()
    for log in tmp_path.glob("*.log"):
        assert "Traceback" not in log.read_text(), log.read_text()
