"""`hearth-edge password` and `statement`."""

import json
import sys
from contextlib import closing
from typing import Annotated

import typer

from edge_agent.home.locations import DataDir, find_data_dir, password_file, store_file
from edge_agent.programs.statement import dropped_entries, kept_statement
from edge_agent.store import Store
from hearth_runtime.errors import InputError, file_error
from hearth_runtime.files.atomic import replace_file
from hearth_runtime.files.csv_text import csv_text
from hearth_runtime.process.commands import AsJson, warn
from hearth_runtime.web.passwords import hashed
from protocol.messages.statement import statement_csv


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
        raise file_error(f"{folder}: cannot save the password", error) from error
    print(f"The page of the gateway in {folder} now asks for this password.")


def statement(
    data_dir: DataDir = None,
    as_json: AsJson = False,
    shows_dropped: Annotated[
        bool, typer.Option("--dropped", help="Print the entries that the aggregator had booked, and no longer has.")
    ] = False,
    shows_periods: Annotated[bool, typer.Option("--periods", help="Print the statements of closed months.")] = False,
) -> None:
    """Print what the aggregator has booked for this home, as CSV. The gateway need not be running."""
    if not (path := store_file(find_data_dir(data_dir))).is_file():
        raise InputError(f"{path}: there is no such store. Give the gateway's --data-dir")
    with closing(Store(path)) as store:
        kept, dropped = kept_statement(store), dropped_entries(store)
    if dropped and not shows_dropped:
        warn(f"entries that the aggregator had booked and no longer has: {len(dropped)}. --dropped prints them")
    if shows_dropped and as_json:
        print(json.dumps({"entries": [entry.model_dump(mode="json") for entry in dropped]}))
    elif shows_dropped:
        sys.stdout.write(statement_csv(dropped, None))
    elif as_json:
        shown = {"entries", "balance", "currency", "periods"}
        print(kept.model_dump_json(include=shown) if kept else '{"entries": [], "balance": "0"}')
    elif shows_periods:
        rows = ((each.number, each.currency, each.total, each.paid) for each in (kept.periods if kept else ()))
        sys.stdout.write(csv_text(["number", "currency", "total", "paid"], rows))
    else:
        sys.stdout.write(statement_csv(kept.entries if kept else (), None))
        typer.echo(f"Earned in all: {kept.balance:f}" if kept else "Nothing has been booked yet.", err=True)
