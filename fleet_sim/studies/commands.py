"""`hearth-sim study`."""

from pathlib import Path
from typing import Annotated

import typer

from aggregator.programs.load_control.hdde.search import Search
from fleet_sim.studies.load_control import paper
from fleet_sim.terminal import Report, Seed, progress_bars, show
from protocol.console import AsJson, check_writable, require_extra

studies = typer.Typer(help="Set a paper's method beside the default and a naive rule.", no_args_is_help=True)


@studies.command()
def load_control(
    homes: Annotated[int, typer.Option(min=100, max=50_000)] = paper.HOMES,
    generations: Annotated[int, typer.Option(min=0, max=10**5, help="Of HDDE's search.")] = Search.generations,
    seed: Seed = 1,
    report: Report = Path("load-control-study.html"),
    as_json: AsJson = False,
) -> None:
    """Shed the air conditioners of four aggregators for two hours. HDDE takes a few minutes."""
    require_extra("sim", "jinja2", "plotly")
    from fleet_sim.studies.load_control.report import page
    from fleet_sim.studies.load_control.study import run_study

    check_writable(report, "--report")
    with progress_bars() as add_bar:
        study = run_study(seed, homes, Search(generations=generations), add_bar("study", 2 * len(paper.AGGREGATORS)))
    show(study.figures(), page(study), report, as_json)
