"""A programme, a kind of device and a way to steer each take only their own files and a line in a registry."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
REGISTRY_LINES = {
    "aggregator/programs/registry.py": ("PROGRAMMES = (", "CURFEW,", "from aggregator.programs.curfew import CURFEW"),
    "edge_agent/programs/registry.py": ("_CLASSES = (", '"edge_agent.programs.curfew.program:HomeCurfew",', ""),
    "protocol/transport/codec.py": (
        "CHANNELS: dict[tuple[str, str], dict[str, type[Message]]] = {",
        '("down", "curfew"): {"curfew": Curfew}, ("up", "curfew_reply"): {"curfew_reply": CurfewReply},',
        "from protocol.messages.curfew import Curfew, CurfewReply",
    ),
    "edge_agent/devices/__init__.py": (
        "Device = Annotated[",
        "Fountain |",
        "from edge_agent.devices.fountain import Fountain",
    ),
    "edge_agent/drivers/steering/__init__.py": (
        "_REGISTERED = (",
        "WORDS,",
        "from edge_agent.drivers.steering.words import WORDS",
    ),
    "edge_agent/drivers/simulated/kinds/__init__.py": (
        "SIMULATED: dict[str, Builder] = {",
        '"fountain": SimulatedFountain,',
        "from edge_agent.drivers.simulated.kinds.fountain import SimulatedFountain",
    ),
}
"""By file: the line that opens the registry, the entry, and its import."""
SCRIPT = """
import sys
from pathlib import Path
from hearth_runtime.addresses import BrokerAddress
from tests.extension.toy_device import run_toy_device
from tests.extension.toy_programme import run_toy_programme

for run in run_toy_device, run_toy_programme:
    (folder := Path(run.__name__)).mkdir()
    run(BrokerAddress.parse(sys.argv[1]), folder)
"""


def test_the_examples_run_over_mqtt_once_they_are_registered(broker, tmp_path):
    for package in "aggregator", "edge_agent", "protocol":
        shutil.copytree(ROOT / package, tmp_path / package)
    added = [path.relative_to(HERE / "files") for path in (HERE / "files").rglob("*.py")]
    assert not any((ROOT / path).exists() for path in added)
    shutil.copytree(HERE / "files", tmp_path, dirs_exist_ok=True)
    for path, (opening, entry, imported) in REGISTRY_LINES.items():
        before, after = (tmp_path / path).read_text().split(f"\n{opening}\n")
        (tmp_path / path).write_text(f"{before}\n{imported}\n{opening}\n    {entry}\n{after}")
    environment = os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}"}
    run = subprocess.run(
        [sys.executable, "-c", SCRIPT, str(broker)], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
