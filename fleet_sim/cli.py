"""The `hearth-sim` command. Modules that need an extra are imported late, so that their lack has a message."""

import json
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Column, Table

from fleet_sim import summary
from fleet_sim.results import Results
from fleet_sim.scenario import load_world
from protocol.broker_url import BrokerAddress
from protocol.console import check_writable, command_group, log_to_stderr, require_extra, run_command, write_page

app = command_group("The Hearthgrid simulator: real gateways and the real aggregator, on a virtual clock.")

DEMO = Path(__file__).with_name("demo.toml")
DEFAULT_REPORT = Path("hearthgrid-report.html")

Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same figures.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the figures as one JSON object.")]
Broker = Annotated[str | None, typer.Option(help="Use the broker at mqtt://HOST:PORT.", show_default="an embedded one")]
Report = Annotated[Path, typer.Option(help="Where to write the HTML report.")]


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
    """Run a fleet uncontrolled, with each home alone, and coordinated under a limit."""
    require_extra("sim", "amqtt", "jinja2", "plotly")
    from fleet_sim.cases import run_cases
    from fleet_sim.report import render_report

    address = None if broker is None else BrokerAddress.parse(broker)
    world = load_world(scenario, data, seed)
    check_writable(report, "--report")
    columns = TextColumn("{task.description:11}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bars:
        log_to_stderr(logging.WARNING)

        def add_bar(stage: str, steps: int) -> Callable[[], None]:
            task = bars.add_task(stage, total=steps)
            return lambda: bars.advance(task)

        results = run_cases(world, address, add_bar)
    if as_json:
        print(json.dumps(results.figures(), indent=2))
    else:
        _print_summary(results)
    write_page(report, render_report(results))


@app.command()
def demo(broker: Broker = None, seed: Seed = 1, report: Report = DEFAULT_REPORT, as_json: AsJson = False) -> None:
    """Run 20 generated homes for a day."""
    run(DEMO, None, broker, seed, report, as_json)


def _print_summary(results: Results) -> None:
    first, *others = summary.HEADINGS
    table = Table(first, *(Column(heading, justify="right") for heading in others), box=box.SIMPLE_HEAD)
    for row in summary.table_rows(results):
        table.add_row(*row)
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(f"\n{summary.describe_run(results)}", table, summary.verdict(results))


def main() -> None:
    run_command(app)
