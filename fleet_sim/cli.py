"""The `hearth-sim` command. Modules that need an extra are imported late, so that their lack has a message."""

import logging
import os
import shutil
import sys
import threading
import webbrowser
from pathlib import Path
from typing import Annotated

import typer

from aggregator.compute.cluster.settings import RayFlag
from fleet_sim.faults.command import faults
from fleet_sim.load.command import load
from fleet_sim.simulation.scenario import DEMO, load_world
from fleet_sim.studies.commands import studies
from fleet_sim.support.terminal import Report, Seed, progress_bars, show
from hearth_runtime.addresses import BrokerAddress
from hearth_runtime.process.commands import (
    AsJson,
    check_writable,
    command_group,
    log_to_stderr,
    require_extra,
    run_command,
    stop_requested,
)

app = command_group("The Hearthgrid simulator: real gateways and the real aggregator, on a virtual clock.")
app.add_typer(studies, name="study")

DEFAULT_REPORT = Path("hearthgrid-report.html")

Broker = Annotated[str | None, typer.Option(help="Use the broker at mqtt://HOST:PORT.", show_default="an embedded one")]


@app.command()
def run(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO.toml", help="The homes, days, prices and limit.")],
    data: Annotated[
        Path | None, typer.Option(help="The folder of the files that it names.", show_default="the scenario's")
    ] = None,
    broker: Broker = None,
    seed: Seed = 1,
    report: Report = DEFAULT_REPORT,
    as_json: AsJson = False,
    ray: RayFlag = None,
) -> None:
    """Run a fleet uncontrolled, with each home alone, and coordinated under a limit or on a target."""
    require_extra("sim", "amqtt", "jinja2", "plotly")
    from fleet_sim.runs.cases import run_cases
    from fleet_sim.runs.report import page

    address = None if broker is None else BrokerAddress.parse(broker)
    world = load_world(scenario, data, seed)
    check_writable(report, "--report")
    with progress_bars() as add_bar:
        results = run_cases(world, address, add_bar, ray)
    show(results.figures(), page(results), report, as_json)
    if missed := results.commands_missed:
        typer.echo(f"error: in {missed} quarter-hours a device was not set to the power that was commanded", err=True)
        raise typer.Exit(1)


@app.command()
def demo(broker: Broker = None, seed: Seed = 1, report: Report = DEFAULT_REPORT, as_json: AsJson = False) -> None:
    """Run 20 generated homes for a day."""
    run(DEMO, None, broker, seed, report, as_json)
    typer.echo(f"\nNext, steer a live fleet from the console:\n  {_as_called()} console", err=True)


@app.command()
def console(
    homes: Annotated[int, typer.Option(min=2, max=100, help="Half are houses, and half air-conditioned flats.")] = 30,
    speed: Annotated[float, typer.Option(min=1, max=600, help="How many times as fast the clock runs.")] = 30,
    port: Annotated[int, typer.Option(min=0, max=65535, help="On loopback.", show_default="a free one")] = 0,
    browser: Annotated[bool, typer.Option(help="Open the console in a browser.")] = True,
    seed: Seed = 1,
) -> None:
    """Open the operator's console on a live simulated fleet, on a summer afternoon. Nothing is kept."""
    require_extra("sim", "amqtt", "fastapi")
    from fleet_sim.live_fleet import live_fleet, run_at, summer_world

    log_to_stderr(logging.WARNING)
    typer.echo(f"Starting {homes} gateways, each with two weeks of history ...", err=True)
    banner = f"These homes are simulated, and their clock runs {speed:g} times as fast."
    stop = stop_requested()
    with live_fleet(world := summer_world(homes, seed), port, banner) as live:
        live.fleet.run_until(world.start + 2 * live.fleet.cycle)
        print(f"The console is at {live.entrance}\nThe API's token is {live.token}\nCtrl-C stops it.", flush=True)
        if (
            browser
            and sys.stdout.isatty()
            and (sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & {*os.environ})
        ):
            threading.Thread(target=webbrowser.open, args=(live.entrance,), daemon=True).start()
        run_at(speed, live.fleet, world, stop)


def _as_called() -> str:
    return "hearth-sim" if shutil.which("hearth-sim") == sys.argv[0] else os.path.relpath(sys.argv[0])


app.command()(faults)
app.command()(load)


def main() -> None:
    run_command(app)
