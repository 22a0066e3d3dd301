"""`hearth-edge status` and `control`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from edge_agent.controls import ControlsFile
from edge_agent.live.status_file import ask_status
from edge_agent.live.status_text import print_status
from edge_agent.locations import DataDir, find_data_dir
from protocol.console import AsJson
from protocol.data_dir import is_claimed
from protocol.errors import InputError
from protocol.slots import system_clock


class Switch(StrEnum):
    ON, OFF, PAUSE, OPT_OUT, OPT_IN = "on", "off", "pause", "opt-out", "opt-in"


_EFFECTS = {
    Switch.ON: ("control", True, "The gateway steers the home, and takes back any device that was set by hand."),
    Switch.OFF: ("control", False, "The gateway only watches. Devices return to their normal mode."),
    Switch.PAUSE: (
        "paused",
        True,
        "Devices return to their normal mode until `control on`. The fuse is still guarded.",
    ),
    Switch.OPT_OUT: ("opted_out", True, "The home follows its own plan, and declines the fleet's schedules."),
    Switch.OPT_IN: ("opted_out", False, "The home follows the fleet's schedules."),
}


def status(data_dir: DataDir = None, as_json: AsJson = False) -> None:
    """Show what the running gateway reads, does and plans."""
    if not is_claimed(data_dir := find_data_dir(data_dir)):
        raise InputError(f"no gateway is running in {data_dir}. Start it with `hearth-edge run`, or give --data-dir")
    answer = ask_status(data_dir)
    if as_json:
        print(answer.model_dump_json())
    else:
        print_status(answer)


def control(
    switch: Annotated[
        Switch, typer.Argument(help="Steer, only watch, pause, or leave or rejoin the fleet's schedules.")
    ],
    data_dir: DataDir = None,
) -> None:
    """Set the resident's switches, whether or not the gateway is running."""
    folder: Path = find_data_dir(data_dir)
    name, on, words = _EFFECTS[switch]
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        ControlsFile(folder).switch(name, on, system_clock())
    except OSError as error:
        raise InputError(f"{folder}: cannot save the switch: {error.strerror}") from error
    print(words if is_claimed(folder) else f"{words} This holds from its next start: none is running in {folder}.")
