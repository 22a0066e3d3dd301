"""`hearth-edge join` and `leave`."""

import sys
from typing import Annotated

import typer

from edge_agent.home.locations import DataDir, default_data_dir, identity_folder
from edge_agent.store.fleet import join_fleet, leave_fleet
from hearth_runtime.errors import InputError
from hearth_runtime.sqlite.data_dir import is_claimed
from protocol.trust.invitation import Invitation

Simulate = Annotated[bool, typer.Option("--simulate", help="For the home of `run --simulate`.")]


def join(
    invitation: Annotated[str, typer.Argument(help="As the fleet's operator gave it, or - to read it from the input.")],
    data_dir: DataDir = None,
    simulate: Simulate = False,
    replace: Annotated[bool, typer.Option("--replace", help="Give up the present membership for it.")] = False,
) -> None:
    """Join a fleet. The home's private key is made here, and never leaves."""
    invited = Invitation.parse(sys.stdin.read(2000) if invitation == "-" else invitation)
    data_dir = data_dir or default_data_dir(None, simulate)
    if identity_folder(data_dir).exists() and not replace:
        raise InputError(f"{data_dir}: this home has joined a fleet already. Add --replace to use the new invitation")
    terms = join_fleet(invited, data_dir)
    print(f"This home is now {terms.name}, in the fleet {terms.fleet} at {terms.broker}.")
    then = "Restart it to connect" if is_claimed(data_dir) else "It connects when it starts"
    print(f"That holds for the gateway whose --data-dir is {data_dir}. {then}.")


def leave(data_dir: DataDir = None, simulate: Simulate = False) -> None:
    """Leave the fleet, by deleting the home's credentials. Its readings stay."""
    data_dir = data_dir or default_data_dir(None, simulate)
    if not identity_folder(data_dir).exists():
        raise InputError(f"{data_dir}: this home has not joined a fleet")
    if is_claimed(data_dir):
        raise InputError(f"{data_dir}: stop the gateway first. `control opt-out` declines signals at once")
    leave_fleet(data_dir)
    print("This home has left its fleet. The operator can export or erase what it has sent.")
