"""The most memory that a running gateway with every kind of device holds, beside a bare interpreter's. Linux only."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from aggregator.broker import embedded_broker
from edge_agent.commands.run import EXAMPLE_HOME

SECONDS = 90
MORE_DEVICES = """
[devices.chp]
kind = "chp"
rated_kw = 1.5
heat_kw = 5
fuel_kw = 7
fuel_price = 0.1
store_kwh = 18
min_on_minutes = 60
heat_demand_kw = 2

[devices.annexe]
kind = "heat_pump"
rated_kw = 1
cop = 3
modulating = false
min_on_minutes = 30
min_c = 18
max_c = 22
"""


def peak_mb(command: list[str], folder: str, seconds: float) -> float:
    with subprocess.Popen(command, cwd=folder) as process:
        time.sleep(seconds)
        status = dict(line.split(":", 1) for line in Path(f"/proc/{process.pid}/status").read_text().splitlines())
        process.terminate()
    return int(status["VmHWM"].split()[0]) / 1024


with TemporaryDirectory() as folder, embedded_broker() as broker:
    Path(folder, "home.toml").write_text(EXAMPLE_HOME.read_text() + MORE_DEVICES)
    edge = os.fspath(Path(sys.executable).with_name("hearth-edge"))
    gateway_mb = peak_mb(
        [edge, "run", "home.toml", "--simulate", "--broker", str(broker), "--home", "a"], folder, SECONDS
    )
    bare_mb = peak_mb([sys.executable, "-c", "import time; time.sleep(9)"], folder, 1)
print(f"gateway: {gateway_mb:.0f} MB, which is {gateway_mb / bare_mb:.1f} times a bare interpreter's {bare_mb:.0f} MB")
