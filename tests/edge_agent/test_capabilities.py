"""Outside devices/ and drivers/, code asks what a device or a way to steer can do, and never which one it is."""

import ast
from typing import get_args

import pytest

from edge_agent.devices import Device
from edge_agent.drivers.steering import WAYS
from tests.support.system import ROOT

KINDS = get_args(get_args(Device)[0])
CLASSES = {kind.__name__ for kind in KINDS} | {"SwitchedKind"}
NAMES = {"kind": {kind.model_fields["kind"].default for kind in KINDS}, "steering": set(WAYS)}
OWNERS = "edge_agent/devices/", "edge_agent/drivers/"
BUILDERS = "edge_agent/setup/", "fleet_sim/populations/"
"""These make devices, so they may import a kind."""
OTHER_KINDS = "fleet_sim/studies/flexibility/"
"""A paper's three cases are its `kind`, and two share a device's name."""


def words_in(*nodes):
    named = (getattr(each, key, None) for node in nodes for each in ast.walk(node) for key in ("id", "attr", "value"))
    return {word for word in named if isinstance(word, str)}


def offences(source, path=""):
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.ImportFrom(module=str(module)) if module.startswith("edge_agent.devices"):
                found = not path.startswith(BUILDERS) and CLASSES & {alias.name for alias in node.names}
            case ast.Call(func=ast.Name("isinstance" | "issubclass"), args=[_, asked]) | ast.MatchClass(cls=asked):
                found = CLASSES & words_in(asked)
            case ast.Compare() | ast.Match() if not path.startswith(OTHER_KINDS):
                parts = [node.subject, *(c.pattern for c in node.cases)] if isinstance(node, ast.Match) else [node]
                texts = {each.value for part in parts for each in ast.walk(part) if isinstance(each, ast.Constant)}
                found = any(key in words_in(*parts) and names & texts for key, names in NAMES.items())
            case _:
                continue
        if found:
            yield f"{path}:{node.lineno}"


def test_only_devices_and_drivers_ask_for_a_kind_or_a_way_to_steer():
    files = [file for package in ("edge_agent", "fleet_sim") for file in (ROOT / package).rglob("*.py")]
    sources = {file.relative_to(ROOT).as_posix(): file.read_text() for file in files}
    assert [at for path, text in sources.items() if not path.startswith(OWNERS) for at in offences(text, path)] == []


@pytest.mark.parametrize(
    "source",
    [
        "from edge_agent.devices.battery import Battery",
        "isinstance(device, Pv | devices.Ev)",
        "match device:\n case HeatPump(): pass",
        "device.kind == 'battery'",
        "access.steering in ('relay', 'power')",
        "match table.steering:\n case 'setpoint': pass",
    ],
)
def test_each_way_of_asking_is_found(source):
    assert list(offences(source))
