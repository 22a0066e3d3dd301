"""`hearth-aggregator init`, `invite`, `withdraw`, `revoke`, `readmit`, `join` and `sign-in-link`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from aggregator.cli.client import DEFAULT_DATA_DIR, DataDir, call, checked_flags, home_route
from aggregator.fleet.membership.settings import DEFAULT_ENROLMENT_PORT, Network
from hearth_runtime.addresses import DEFAULT_TLS_PORT
from hearth_runtime.errors import InputError
from hearth_runtime.process.commands import AsJson, require_extra, warn
from hearth_runtime.settings import known_zone
from protocol.trust import identity
from protocol.trust.invitation import Invitation

Home = Annotated[str, typer.Argument(metavar="HOME", help="The home's name in the fleet.")]
MaxKw = Annotated[
    float | None, typer.Option(help="The most that it can draw or feed in.", show_default="max_kw of [homes], 100")
]


def init(
    host: Annotated[str, typer.Option(help="The name or address by which homes reach this machine.")],
    fleet: Annotated[str, typer.Option(help="The fleet's name.")] = "default",
    timezone: Annotated[str | None, typer.Option(help="Such as Europe/Berlin.", show_default="UTC")] = None,
    mqtt_port: Annotated[int, typer.Option(help="The broker's port.")] = DEFAULT_TLS_PORT,
    enrolment_port: Annotated[int, typer.Option(help="Where homes join and renew.")] = DEFAULT_ENROLMENT_PORT,
    data_dir: DataDir = DEFAULT_DATA_DIR,
) -> None:
    """Make the fleet's authority, its settings and Mosquitto's, so that homes can join from anywhere."""
    require_extra("aggregator", "holidays")
    from aggregator.upkeep.set_up import set_up

    network = checked_flags(Network, host=host, fleet=fleet, mqtt_port=mqtt_port, enrolment_port=enrolment_port)
    path, broker = set_up(data_dir, network, timezone and known_zone(timezone))
    flag = "" if data_dir == DEFAULT_DATA_DIR else f" --data-dir {data_dir}"
    print(f"Wrote {path}, the fleet's keys and the broker's folder. Next:")
    print(f"  {broker.start_command}\n  hearth-aggregator serve{flag}\n  hearth-aggregator invite HOME{flag}")
    print(f"Homes need to reach {network.host} on TCP ports {mqtt_port} and {enrolment_port}.")
    print("Keep a `hearth-aggregator backup` elsewhere: without these keys, every home has to join again.")


def invite(
    home: Annotated[str | None, typer.Argument(metavar="[HOME]", help="The name that the home will have.")] = None,
    hours: Annotated[float, typer.Option(help="How long it can be used.")] = 72,
    max_kw: MaxKw = None,
    group: Annotated[str | None, typer.Option(help="The feeder or transformer that it is behind.")] = None,
    replace: Annotated[bool, typer.Option("--replace", help="For a new gateway in a home that has joined.")] = False,
    system_operator: Annotated[bool, typer.Option("--system-operator", help="For who runs `clear`.")] = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    as_json: AsJson = False,
) -> None:
    """Make an invitation that can be used once."""
    asked = {"home": home, "hours": hours, "max_kw": max_kw, "replace": replace, "system_operator": system_operator}
    made = call(data_dir, "POST", "/invitations", asked | {"group": group})
    if as_json:
        print(json.dumps(made))
        return
    typer.echo(f"Pass this on privately. It works once, until {made['expires']}:", err=True)
    print(f"hearth-{'aggregator' if system_operator else 'edge'} join {made['invitation']}")


def withdraw(home: Home, data_dir: DataDir = DEFAULT_DATA_DIR) -> None:
    """Withdraw an invitation that has not been used. A gateway that has joined stays."""
    call(data_dir, "DELETE", home_route(home).replace("/homes/", "/invitations/", 1))
    print(f"The invitation of {home} is withdrawn")


def revoke(home: Home, data_dir: DataDir = DEFAULT_DATA_DIR) -> None:
    """Shut a home out at once, with any invitation that it has. What it has sent stays."""
    if not call(data_dir, "POST", home_route(home, "/revoke"))["broker_told"]:
        warn("Mosquitto could not be signalled. Reload it, so that it turns the home away too")
    print(f"{home} is revoked")


def readmit(home: Home, max_kw: MaxKw = None, data_dir: DataDir = DEFAULT_DATA_DIR) -> None:
    """Let a home that was set aside take part again."""
    done = call(data_dir, "POST", home_route(home, "/readmit"), {"max_kw": max_kw})
    print(f"{home} takes part, with up to {done['max_kw']:g} kW. {done['readings']} doubted readings now count")


def join(
    invitation: Annotated[str, typer.Argument(help="From the aggregator's `invite --system-operator`.")],
    folder: Annotated[Path, typer.Option("--identity", help="A new folder for the credentials.")] = Path("identity"),
) -> None:
    """As a system operator, get the credentials with which `clear` reaches an aggregator."""
    if folder.exists():
        raise InputError(f"{folder}: exists already. Name a new folder with --identity")
    terms = identity.join(Invitation.parse(invitation), folder, is_system_operator=True).terms
    print(f"Joined {terms.fleet} at {terms.broker}. Run `hearth-aggregator clear NEED.csv --identity {folder}`")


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
