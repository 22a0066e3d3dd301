"""`hearth-edge status`, `control`, `password` and `statement`."""

import sys
from contextlib import closing
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from edge_agent.controls import ControlsFile
from edge_agent.incentives.statement import kept_statement
from edge_agent.live.status_file import ask_status
from edge_agent.live.status_text import print_status
from edge_agent.locations import DataDir, find_data_dir, password_file, store_file
from edge_agent.store import Store
from protocol.atomic_file import replace_file
from protocol.console import AsJson
from protocol.csv_text import statement_csv
from protocol.data_dir import is_claimed
from protocol.errors import InputError
from protocol.slots import system_clock
from protocol.web.passwords import hashed


class Switch(StrEnum):
    ON, OFF, PAUSE, OPT_OUT, OPT_IN, DECLINE = "on", "off", "pause", "opt-out", "opt-in", "decline"


_EFFECTS = {
    Switch.ON: ("control", True, "The gateway steers the home, and takes back any device that was set by hand."),
    Switch.OFF: ("control", False, "The gateway only watches. Devices return to their normal mode."),
    Switch.PAUSE: (
        "paused",
        True,
        "Devices return to their normal mode until `control on`. The fuse is still guarded.",
    ),
    Switch.OPT_OUT: ("opted_out", True, "The home follows its own plan, and declines schedules and incentives."),
    Switch.OPT_IN: ("opted_out", False, "The home follows the fleet's schedules."),
    Switch.DECLINE: ("declined", True, "The incentives offered so far are declined. Later ones are weighed as usual."),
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
        Switch, typer.Argument(help="Steer, only watch, pause, leave or rejoin the fleet, or decline an incentive.")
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


def password(data_dir: DataDir = None) -> None:
    """Set the password of the resident's page, which signs everyone out. It is asked for, or read from a pipe."""
    folder = find_data_dir(data_dir)
    if sys.stdin.isatty():
        typed = typer.prompt("New password", hide_input=True, confirmation_prompt=True)
    else:
        typed = sys.stdin.readline().rstrip("\r\n")
    stored = hashed(typed)
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        replace_file(password_file(folder), stored.encode())
    except OSError as error:
        raise InputError(f"{folder}: cannot save the password: {error.strerror}") from error
    print(f"The page of the gateway in {folder} now asks for this password.")


def statement(data_dir: DataDir = None, as_json: AsJson = False) -> None:
    """Print what the aggregator has booked for this home, as CSV. The gateway need not be running."""
    if not (path := store_file(find_data_dir(data_dir))).is_file():
        raise InputError(f"{path}: there is no such store. Give the gateway's --data-dir")
    with closing(Store(path)) as store:
        kept = kept_statement(store)
    if as_json:
        print(kept.model_dump_json(include={"entries", "balance"}) if kept else '{"entries": [], "balance": "0"}')
    else:
        sys.stdout.write(statement_csv(kept.entries if kept else (), None))
        typer.echo(f"Earned in all: {kept.balance:f}" if kept else "Nothing has been booked yet.", err=True)
