"""`hearth-aggregator sign-in-link`."""

from typing import Annotated

import typer

from aggregator.cli.client import DEFAULT_DATA_DIR, DataDir, call


def sign_in_link(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The name with which the person signs in.")],
    role: Annotated[
        str | None, typer.Option(help="viewer or operator.", show_default="their present one, or viewer")
    ] = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
) -> None:
    """Make a link with which a person sets a password for the console, for the first time or anew."""
    made = call(data_dir, "POST", "/people", {"name": name, "role": role})
    typer.echo(
        f"Pass this on privately. It works once, within 24 hours, for the {made['role']} {made['name']}:", err=True
    )
    print(made["link"])
