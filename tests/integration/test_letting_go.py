"""Real processes on a full disk, and what they say of a device that does not return to its normal mode."""

import json
import re
import threading
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from importlib import import_module

import httpx
import pytest

from aggregator.web.access import advertised, ensure_token
from edge_agent.home.controls_file import ControlsFile
from fleet_sim.support.scratch import free_port
from hearth_runtime.errors import StorageError
from tests.support.full_disk import full_disk, set_disk, started
from tests.support.mqtt_devices import Shelly
from tests.support.system import call_script, eventually

HOME = """
timezone = "UTC"
timing = {{ cycle_seconds = 1, report_seconds = 1 }}
tariff.prices_file = "prices.csv"
mqtt.broker = "{broker}"
page.port = {port}
devices.tank = {{ kind = "water_heater", rated_kw = 0.5, litres = 200 }}
drivers.grid = {{ type = "shelly", topic = "shelly" }}
[drivers.tank]
type = "shelly"
topic = "shelly"
steering = "relay"
temperature_field = "temperature:100.tC"
answer_seconds = 1
"""


class Home:
    """Power is dear for the next hour, so a gateway that steers holds the tank's relay open."""

    def __init__(self, folder, broker):
        self.folder, self.data_dir, self.port = folder, folder / "hearth-edge-data" / "home", free_port()
        self.shelly = Shelly(broker)
        self.shelly.status["em:0"]["total_act_power"] = 2500
        hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
        rows = (f"{hour + timedelta(hours=at)},{0.9 if at < 2 else 0.05}\n" for at in range(-1, 48))
        (folder / "prices.csv").write_text("time,price\n" + "".join(rows))
        (folder / "home.toml").write_text(HOME.format(broker=broker, port=self.port))

    @property
    def is_held(self):
        return not self.shelly.status["switch:0"]["output"]

    def edge(self, *arguments):
        return call_script("hearth-edge", *arguments, cwd=self.folder)

    def status(self):
        return json.loads(self.edge("status", "--json").stdout or "null")


@pytest.fixture
def steered(tmp_path, mosquitto):
    home = Home(tmp_path, mosquitto.address)
    home.edge("control", "on")
    with closing(home.shelly), started("hearth-edge", "run", "--page", cwd=tmp_path) as gateway:
        eventually(lambda: home.is_held)
        yield home, gateway


def test_on_a_full_disk_a_pause_works_and_outlasts_a_restart(steered):
    home, gateway = steered
    set_disk(gateway, is_full=True)
    with ExitStack() as stack:
        with full_disk():
            paused = home.edge("control", "pause")
            assert (paused.returncode, home.is_held) == (0, False), paused.stderr
            assert "Every device is in its normal mode" in paused.stdout
            gateway.terminate()
            assert gateway.wait(60) == 0
            gateway = stack.enter_context(started("hearth-edge", "run", cwd=home.folder))
            assert eventually(home.status)["mode"] == "paused"
            declined = home.edge("control", "decline")
            assert (declined.returncode, "cannot be saved" in declined.stderr) == (0, True)
        set_disk(gateway, is_full=False)
        eventually(lambda: home.status()["switches_saved"])
        assert ControlsFile(home.data_dir).read().declined_at


def test_a_device_that_stays_held_is_named_everywhere_until_release_returns_it(steered, monkeypatch):
    home, gateway = steered
    home.shelly.obeys, words = False, "not yet back in normal mode: tank"
    paused = home.edge("control", "pause", "--wait", 0)
    assert (paused.returncode, words in paused.stderr, "normal mode" in paused.stdout) == (1, True, False)
    assert f"Paused; {words}." in home.edge("status").stdout
    page = httpx.get(f"http://127.0.0.1:{home.port}", trust_env=False, timeout=30).text
    assert (
        bool(re.search(r"Tank</b>.*?Not yet back in normal mode", page, re.S)),
        "are in their normal mode" in page,
    ) == (True, False)

    gateway.kill()
    gateway.wait()
    off = home.edge("control", "off")
    assert (off.returncode, "hearth-edge release" in off.stderr) == (1, True)

    monkeypatch.setattr("edge_agent.runtime.assembly.RELEASE_SECONDS", 0)
    assert home.edge("release").returncode == 1
    stop = threading.Event()
    monkeypatch.setattr(import_module("edge_agent.cli.commands.run"), "stop_requested", lambda: stop)
    monkeypatch.setattr("hearth_runtime.process.watchdog.notify", lambda *_: stop.set())
    stopped = home.edge("run", "--no-page")
    assert (stopped.returncode, "tank did not confirm" in stopped.stderr) == (1, True)

    monkeypatch.undo()
    home.shelly.obeys = True
    with full_disk():
        released = home.edge("release")
    assert (released.returncode, home.is_held) == (0, False), released.stderr


@pytest.mark.parametrize("journal", ['{"holds": {"sold": {"normal": [true]}}}', '{"holds": {"ta'])
def test_release_fails_if_it_cannot_tell_how_to_return_a_device(tmp_path, mosquitto, journal):
    with closing((home := Home(tmp_path, mosquitto.address)).shelly):
        home.data_dir.mkdir(parents=True)
        (home.data_dir / "steering.json").write_text(journal)
        assert [home.edge(*command).returncode for command in (["control", "off"], ["release"])] == [1, 1]


def test_an_aggregator_that_cannot_start_names_the_disk_and_leaves_nothing_in_the_way(tmp_path):
    ensure_token(tmp_path)
    flags = "--data-dir", ".", "--port", 0, "--mqtt-port", 0
    with full_disk(), started("hearth-aggregator", "serve", *flags, cwd=tmp_path) as aggregator:
        log = aggregator.communicate(timeout=120)[1]
    assert (aggregator.returncode, log.splitlines()[-1].endswith("File too large")) == (1, True), log
    (tmp_path / "api-token").unlink()
    with full_disk(), pytest.raises(StorageError):
        ensure_token(tmp_path)
    assert ensure_token(tmp_path)


def test_an_aggregators_address_needs_no_room_after_its_first_start(tmp_path):
    path = tmp_path / "api-address"
    with advertised(tmp_path, url := "http://127.0.0.1:48750"):
        first = path.open("rb")
    with first:
        assert not path.exists()
        with full_disk(), advertised(tmp_path, url):
            found = path.read_text()
        assert found == f"{url}\n"
        with advertised(tmp_path, "http://127.0.0.1:8750"):
            assert first.read() == path.read_bytes() == b"http://127.0.0.1:8750\n"
