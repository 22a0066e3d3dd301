"""`hearth-sim study`."""

from pathlib import Path
from typing import Annotated

import typer

from aggregator.compute.cluster.settings import RayFlag
from aggregator.learning.devices.training import Method
from aggregator.programs.load_control.hdde.search import Search
from edge_agent.programs.dispatch.description import starter_model
from fleet_sim.studies import price_commands
from fleet_sim.studies.incentives import commands as incentive_commands
from fleet_sim.studies.load_control import paper
from fleet_sim.support.terminal import Report, Seed, progress_bars, show
from hearth_runtime.process.commands import AsJson, check_writable, require_extra

studies = typer.Typer(help="Set a paper's method beside the default and a naive rule.", no_args_is_help=True)


@studies.command()
def load_control(
    homes: Annotated[int, typer.Option(min=100, max=50_000)] = paper.HOMES,
    generations: Annotated[int, typer.Option(min=0, max=10**5, help="Of HDDE's search.")] = Search.generations,
    seed: Seed = 1,
    report: Report = Path("load-control-study.html"),
    as_json: AsJson = False,
    ray: RayFlag = None,
) -> None:
    """Shed the air conditioners of four aggregators for two hours. HDDE takes a few minutes."""
    require_extra("sim", "jinja2", "plotly")
    from fleet_sim.studies.load_control.report import page
    from fleet_sim.studies.load_control.study import run_study

    check_writable(report, "--report")
    with progress_bars() as add_bar:
        on_step = add_bar("study", 2 * len(paper.AGGREGATORS))
        study = run_study(seed, homes, Search(generations=generations), on_step, ray)
    show(study.figures(), page(study), report, as_json)


@studies.command()
def flexibility(
    data: Annotated[
        Path | None, typer.Option(help="The folder of the paper's heat demand.", show_default="generated demand")
    ] = None,
    profiles: Annotated[int, typer.Option(min=10, max=10_000, help="For each row of the table.")] = 1000,
    paper_method: Annotated[
        bool,
        typer.Option("--paper-method", help="Also train the paper's networks. Needs torch, and a quarter of an hour."),
    ] = False,
    seed: Seed = 1,
    report: Report = Path("flexibility-study.html"),
    as_json: AsJson = False,
) -> None:
    """Generate day-long load profiles from the starter models, and judge them by the true physics."""
    require_extra("sim", "jinja2", "plotly")
    from fleet_sim.starters.training import train_devices
    from fleet_sim.studies.flexibility import demand, study
    from fleet_sim.studies.flexibility.paper import HOMES
    from fleet_sim.studies.flexibility.report import page

    check_writable(report, "--report")
    published_kw = None if data is None else demand.published_kw(data)
    methods = {study.DEFAULT: {name: starter_model(name) for name in HOMES}}
    with progress_bars() as add_bar:
        if paper_method:
            require_extra("train", "torch", "onnx", "onnxscript")
            methods[study.PAPER_METHOD] = train_devices(HOMES, Method.PAPER, add_bar("training", len(HOMES)))
        found = study.run_study(methods, published_kw, profiles, seed, add_bar("study", len(HOMES)))
    show(found.figures(), page(found), report, as_json)


studies.command()(price_commands.thermal_prices)
studies.command()(price_commands.retail_prices)
studies.command()(price_commands.london_trial)
studies.command()(price_commands.live_prices)
studies.command()(incentive_commands.incentives)
studies.command()(incentive_commands.baselines)
studies.command()(incentive_commands.live_incentives)
