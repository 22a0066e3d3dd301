"""The `hearth-aggregator` command. Modules that need an extra are imported late, so that their lack has a message."""

import json
import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aggregator.cli import day_ahead, dispatch, groups, periods, upkeep
from aggregator.cli.client import DEFAULT_DATA_DIR, DataDir, call, fleet_named
from aggregator.cli.device_training import train_device
from aggregator.cli.incentives.from_files import incentives
from aggregator.cli.incentives.live import describe_incentive, live_incentives
from aggregator.cli.load_control import from_files as file_commands
from aggregator.cli.load_control import live as live_commands
from aggregator.cli.membership import init, invite, join, readmit, revoke, sign_in_link, withdraw
from aggregator.cli.previews import previews
from aggregator.cli.pricing import fleet as fleet_prices
from aggregator.cli.pricing.retail import retail_prices
from aggregator.cli.release_order import release
from aggregator.cli.settlement import settle, statement
from aggregator.cli.status_text import print_status
from hearth_runtime.addresses import BrokerAddress
from hearth_runtime.errors import InputError
from hearth_runtime.process.commands import (
    AsJson,
    command_group,
    log_to_stderr,
    require_extra,
    run_command,
    stop_requested,
)
from hearth_runtime.settings import load_settings

if TYPE_CHECKING:
    from aggregator.daemon import Deployment

app = command_group("The Hearthgrid aggregator: makes many homes one resource.")
_DESCRIBERS = {"load_control": live_commands.describe_event, "incentives": describe_incentive}


SettingsFile = Annotated[
    Path | None,
    typer.Option(
        "--settings",
        metavar="FILE.toml",
        help="Names the feeds of prices and weather, and sets bids, pricing and settlement.",
        show_default="aggregator.toml in the data directory, if it is there",
    ),
]
TrialFleet = Annotated[str | None, typer.Option(help="The name of a trial's fleet.", show_default="default")]


@app.command()
def serve(
    data_dir: DataDir = DEFAULT_DATA_DIR,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The HTTP port, on loopback.")] = 8750,
    broker: Annotated[
        str | None,
        typer.Option(
            help="Use the broker at mqtt://127.0.0.1:PORT, or after `init` at mqtts://HOST:PORT.",
            show_default="an embedded one, or after `init` its own Mosquitto",
        ),
    ] = None,
    mqtt_port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="The embedded broker's port.", show_default="1883")
    ] = None,
    fleet: TrialFleet = None,
    settings_file: SettingsFile = None,
) -> None:
    """Run the aggregator and its console until stopped."""
    require_extra("aggregator", "amqtt", "fastapi", "httpx", "uvicorn")
    from aggregator.daemon import serve_until

    if broker is not None and mqtt_port is not None:
        raise InputError("--mqtt-port is for the embedded broker, which --broker replaces. Give only one of them")
    deployment = replace(_deployment(data_dir, settings_file, fleet, broker), port=port, mqtt_port=mqtt_port)
    serve_until(stop_requested(), deployment)


@app.command()
def ingest(
    number: Annotated[int, typer.Argument(metavar="NUMBER", help="Of this worker: from 1 to workers in [ingest].")],
    data_dir: DataDir = DEFAULT_DATA_DIR,
    broker: Annotated[
        str | None, typer.Option(help="The aggregator's broker.", show_default="the one of `init`")
    ] = None,
    fleet: TrialFleet = None,
    settings_file: SettingsFile = None,
) -> None:
    """Store and confirm a share of the readings, beside an aggregator on PostgreSQL, until stopped."""
    require_extra("postgres", "amqtt", "fastapi", "psycopg")
    from aggregator.daemon.ingest import ingest_until

    ingest_until(stop_requested(), _deployment(data_dir, settings_file, fleet, broker), number)


def _deployment(data_dir: Path, settings_file: Path | None, fleet: str | None, broker: str | None) -> "Deployment":
    from aggregator.daemon import Deployment
    from aggregator.settings import SETTINGS_FILE, AggregatorSettings

    address = None if broker is None else BrokerAddress.parse(broker, may_have_tls=True)
    log_to_stderr(logging.INFO)
    path = settings_file or data_dir / SETTINGS_FILE
    settings = (
        load_settings(path, AggregatorSettings) if settings_file or os.path.lexists(path) else AggregatorSettings()
    )
    return Deployment(data_dir, settings, path.parent, 0, fleet and fleet_named(fleet), address)


@app.command()
def status(data_dir: DataDir = DEFAULT_DATA_DIR, as_json: AsJson = False) -> None:
    """Show the running aggregator's homes, requests, feeds and model."""
    report = call(data_dir, "GET", "/status") | call(data_dir, "GET", "/homes")
    report |= {name: call(data_dir, "GET", _path(name)) for name in ("dispatch", "pricing", *_DESCRIBERS)}
    report |= {"groups": call(data_dir, "GET", "/groups"), "alarms": call(data_dir, "GET", "/alarms?limit=500")}
    report["alarms"] = [each for each in report["alarms"] if each["state"] == "firing"]
    if as_json:
        print(json.dumps(report))
        return
    requests = list(map(dispatch.describe_request, report["dispatch"]["requests"]))
    for name, describe in _DESCRIBERS.items():
        requests += [describe(event) for event in report[name]["events"] if event["phase"] != "over"]
    print_status(report, requests, fleet_prices.status_lines(report["pricing"]))


def _path(programme: str) -> str:
    return "/" + programme.replace("_", "-")


app.command(context_settings={"ignore_unknown_options": True})(dispatch.limit)
app.command()(dispatch.target)
app.command()(dispatch.follow_price)
for step in day_ahead.forecast, day_ahead.bought, day_ahead.imbalance:
    app.command(rich_help_panel="Day-ahead")(step)


@app.command()
def cancel(
    request_id: Annotated[int, typer.Argument(metavar="ID", help="As `status` lists it.")],
    data_dir: DataDir = DEFAULT_DATA_DIR,
) -> None:
    """End any request. A shed still gets its recovery, unless it is cancelled again."""
    for name, describe in _DESCRIBERS.items():
        if any(event["id"] == request_id for event in call(data_dir, "GET", _path(name))["events"]):
            print(describe(call(data_dir, "DELETE", f"{_path(name)}/requests/{request_id}")))
            return
    found = call(data_dir, "GET", f"/events?before={request_id + 1}&limit=1") if 0 < request_id < 2**62 else []
    if not any(each["id"] == request_id and each["phase"] not in ("over", "cancelled") for each in found):
        raise InputError(f"no request {request_id} is in force")
    call(data_dir, "DELETE", f"/events/{request_id}")
    print(f"request {request_id} is cancelled")


app.command()(release)


@app.command()
def resume(data_dir: DataDir = DEFAULT_DATA_DIR) -> None:
    """Take requests again after `release`."""
    call(data_dir, "POST", "/resume")
    print("requests are taken again")


app.command()(file_commands.capacity)
app.command()(file_commands.shed)
app.add_typer(live_commands.events, name="event")
app.command()(live_commands.clear)
app.command()(train_device)
app.command()(fleet_prices.learn)
app.command()(fleet_prices.prices)
app.command()(retail_prices)
app.command()(incentives)
app.add_typer(live_incentives, name="incentive")
app.command()(settle)
app.command()(statement)
app.add_typer(periods.periods, name="period")
app.command(context_settings={"ignore_unknown_options": True})(periods.correct)
app.command()(periods.revenue)
app.command()(previews)
for of_groups in groups.groups, groups.place, groups.alarms:
    app.command(rich_help_panel="Groups")(of_groups)
for command in init, invite, withdraw, revoke, readmit, join, sign_in_link:
    app.command(rich_help_panel="Membership")(command)
for chore in upkeep.backup, upkeep.restore, upkeep.move_store, upkeep.export, upkeep.erase, upkeep.audit:
    app.command(rich_help_panel="Upkeep")(chore)


def main() -> None:
    run_command(app)
