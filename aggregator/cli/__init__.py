"""The `hearth-aggregator` command. Modules that need an extra are imported late, so that their lack has a message."""

import json
import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import ZoneInfo

import typer

from aggregator.cli import membership, upkeep
from aggregator.cli.accounts import sign_in_link
from aggregator.cli.client import DEFAULT_DATA_DIR, DataDir, call, checked, fleet_named, time_of
from aggregator.cli.device_training import train_device
from aggregator.cli.incentives.from_files import incentives
from aggregator.cli.incentives.live import live_incentives
from aggregator.cli.load_control import from_files as file_commands
from aggregator.cli.load_control import live as live_commands
from aggregator.cli.pricing import fleet as fleet_prices
from aggregator.cli.pricing.retail import retail_prices
from aggregator.cli.release_order import release
from aggregator.cli.settlement import settle, statement
from aggregator.cli.status_text import describe_event, describe_incentive, describe_request, print_status
from aggregator.programs.dispatch.requests import MOST_SLOTS, DispatchRequest
from energy_data.file_hints import Hints
from energy_data.table_flags import with_table_flags
from energy_data.tables import read_profile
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
from hearth_runtime.slots import start_of, to_wire_with_gaps

if TYPE_CHECKING:
    from aggregator.daemon import Deployment

app = command_group("The Hearthgrid aggregator: makes many homes one resource.")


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
    report["dispatch"] = call(data_dir, "GET", "/dispatch")
    report["load_control"] = call(data_dir, "GET", "/load-control")
    report["pricing"] = call(data_dir, "GET", "/pricing")
    report["incentives"] = call(data_dir, "GET", "/incentives")
    if as_json:
        print(json.dumps(report))
    else:
        print_status(report)


@app.command(context_settings={"ignore_unknown_options": True})
def limit(
    limit_kw: Annotated[float, typer.Argument(metavar="KW", help="The most that the fleet may import.")],
    start: Annotated[str | None, typer.Option(help="Such as 2026-03-01T17:00+01:00.", show_default="now")] = None,
    end: Annotated[str | None, typer.Option(help="In the same form.", show_default="until cancelled")] = None,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    as_json: AsJson = False,
) -> None:
    """Keep the fleet's power in each quarter-hour under a limit."""
    _submit(data_dir, as_json, "", limit_kw=limit_kw, start=time_of("--start", start), end=time_of("--end", end))


@app.command()
@with_table_flags()
def target(
    file: Annotated[Path, typer.Argument(metavar="TARGET.csv", help="time, target_kw, and maybe end.")],
    data_dir: DataDir = DEFAULT_DATA_DIR,
    as_json: AsJson = False,
    *,
    zone: ZoneInfo | None,
    hints: Hints,
) -> None:
    """Make the fleet follow a power profile."""
    first_slot, target_kw = read_profile(file, "target_kw", zone, hints, MOST_SLOTS)
    _submit(data_dir, as_json, f"{file}: ", target_kw=to_wire_with_gaps(target_kw, 4), start=start_of(first_slot))


@app.command()
@with_table_flags()
def follow_price(
    file: Annotated[Path, typer.Argument(metavar="PRICE.csv", help="time, price, and maybe end.")],
    data_dir: DataDir = DEFAULT_DATA_DIR,
    as_json: AsJson = False,
    *,
    zone: ZoneInfo | None,
    hints: Hints,
) -> None:
    """Move the fleet's power away from where a kWh costs you most, as far as that outweighs the homes' own cost."""
    first_slot, price = read_profile(file, "price", zone, hints, MOST_SLOTS)
    _submit(data_dir, as_json, f"{file}: ", price=to_wire_with_gaps(price, 6), start=start_of(first_slot))


@app.command()
def cancel(
    request_id: Annotated[int, typer.Argument(metavar="ID", help="As `status` lists it.")],
    data_dir: DataDir = DEFAULT_DATA_DIR,
) -> None:
    """End any request. A shed still gets its recovery, unless it is cancelled again."""
    if any(event["id"] == request_id for event in call(data_dir, "GET", "/load-control")["events"]):
        print(describe_event(call(data_dir, "DELETE", f"/load-control/requests/{request_id}")))
        return
    if any(event["id"] == request_id for event in call(data_dir, "GET", "/incentives")["events"]):
        print(describe_incentive(call(data_dir, "DELETE", f"/incentives/requests/{request_id}")))
        return
    call(data_dir, "DELETE", f"/dispatch/requests/{request_id}")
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
for command in membership.init, membership.invite, membership.revoke, membership.readmit, membership.join, sign_in_link:
    app.command(rich_help_panel="Membership")(command)
for chore in upkeep.backup, upkeep.restore, upkeep.move_store, upkeep.export, upkeep.erase, upkeep.audit:
    app.command(rich_help_panel="Upkeep")(chore)


def _submit(data_dir: Path, as_json: bool, source: str, **fields: Any) -> None:
    stored = call(
        data_dir, "POST", "/dispatch/requests", checked(DispatchRequest, source, **fields).model_dump(mode="json")
    )
    print(json.dumps(stored) if as_json else describe_request(stored))


def main() -> None:
    run_command(app)
