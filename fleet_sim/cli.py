"""The `hearth-sim` command. Modules that need an extra are imported late, so that their lack has a message."""

from pathlib import Path
from typing import Annotated

import typer

from fleet_sim.faults.command import faults
from fleet_sim.scenario import load_world
from fleet_sim.studies.commands import studies
from fleet_sim.terminal import Report, Seed, progress_bars, show
from protocol.broker_url import BrokerAddress
from protocol.console import AsJson, check_writable, command_group, require_extra, run_command

app = command_group("The Hearthgrid simulator: real gateways and the real aggregator, on a virtual clock.")
app.add_typer(studies, name="study")

DEMO = Path(__file__).with_name("demo.toml")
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
) -> None:
    """Run a fleet uncontrolled, with each home alone, and coordinated under a limit or on a target."""
    require_extra("sim", "amqtt", "jinja2", "plotly")
    from fleet_sim.cases import run_cases
    from fleet_sim.report import page

    address = None if broker is None else BrokerAddress.parse(broker)
    world = load_world(scenario, data, seed)
    check_writable(report, "--report")
    with progress_bars() as add_bar:
        results = run_cases(world, address, add_bar)
    show(results.figures(), page(results), report, as_json)


@app.command()
def demo(broker: Broker = None, seed: Seed = 1, report: Report = DEFAULT_REPORT, as_json: AsJson = False) -> None:
    """Run 20 generated homes for a day."""
    run(DEMO, None, broker, seed, report, as_json)


app.command()(faults)


def main() -> None:
    run_command(app)
