"""A gateway process with played devices, a feed over HTTP and an aggregator, from `init` on."""

import json
import signal
import subprocess
import time
import tomllib
from datetime import UTC, datetime

from tests.support.feeds import awattar
from tests.support.mqtt_devices import Shelly
from tests.support.system import call_script, eventually, run_script, script
from tests.support.web import WebServer

PASSWORD = "never-to-be-printed"
HOME = """
timezone = "UTC"
timing = {{ cycle_seconds = 1, report_seconds = 1 }}
tariff.feed = {{ source = "awattar", area = "AT", url = "{url}" }}
mqtt = {{ broker = "{broker}", username = "home", password = "{password}" }}
aggregator = {{ broker = "{broker}", home = "real" }}
devices.tank = {{ kind = "water_heater", rated_kw = 0.5, litres = 200 }}
drivers.grid = {{ type = "shelly", topic = "shelly" }}
drivers.tank = {{ type = "shelly", topic = "shelly", steering = "relay", temperature_field = "temperature:100.tC" }}
"""


def test_a_real_home_is_degraded_without_prices_then_watches_steers_and_lets_go(site, mosquitto):
    def edge(*arguments):
        return run_script("hearth-edge", *arguments, cwd=site.folder)

    def status():
        return json.loads(call_script("hearth-edge", "status", "--json", cwd=site.folder).stdout or "null")

    shelly, dear_until = Shelly(mosquitto.address), datetime.now(UTC).timestamp() + 3600
    shelly.status["em:0"]["total_act_power"] = 2500
    with WebServer((503, "")) as web:
        (site.folder / "home.toml").write_text(HOME.format(url=web.url, broker=mosquitto.address, password=PASSWORD))
        site.serve("--broker", mosquitto.address)
        gateway = site.spawn("real", script("hearth-edge"), "run")
        eventually(lambda: any("503" in words for words in site.home("real").get("health", {}).get("warnings", ())))
        assert status()["plan"] is None
        gateway.terminate()
        gateway.wait(60)

        web.answer = awattar(lambda second: 900 if second < dear_until else 50)
        gateway = site.spawn("real", "env", "--default-signal=HUP", script("hearth-edge"), "run")
        eventually(lambda: (now := status()) and now["devices"]["tank"]["command_kw"] == 0, lambda: time.sleep(0.5))
        assert shelly.commands == []
        edge("control", "on")
        eventually(lambda: not shelly.status["switch:0"]["output"])
        gateway.send_signal(signal.SIGHUP)
        assert (gateway.wait(60), shelly.status["switch:0"]["output"]) == (0, True)
    shelly.close()
    assert PASSWORD not in site.log("real")


def test_init_with_no_home_assistant_writes_settings_that_check_can_try(tmp_path):
    answers = ["none", "Europe/Amsterdam", "n", "6", "0,30", "", "", "25", "1", str(tmp_path / "ttyP1"), *[""] * 20]
    typed = "\n".join(answers)
    done = subprocess.run([script("hearth-edge"), "init"], cwd=tmp_path, input=typed, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    home = tomllib.loads((tmp_path / "home.toml").read_text())
    assert (home["tariff"]["import_price"], home["grid"]["fuse_a"], home["drivers"]["grid"]["type"]) == (
        0.3,
        25,
        "dsmr",
    )
    assert "--again" in run_script("hearth-edge", "init", cwd=tmp_path).stderr
