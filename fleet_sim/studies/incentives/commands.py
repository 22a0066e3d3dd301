"""The studies of incentives and settlement."""

from pathlib import Path
from typing import Annotated

import typer

from aggregator.compute.cluster.settings import RayFlag
from fleet_sim.support.terminal import Report, Seed, progress_bars, require_for_study, show
from hearth_runtime.process.commands import AsJson


def incentives(
    seed: Seed = 1, report: Report = Path("incentives-study.html"), as_json: AsJson = False, ray: RayFlag = None
) -> None:
    """Learn 100 homes' answers to offers, and buy 100 kW by each method. It takes about three minutes."""
    require_for_study(report)
    from fleet_sim.studies.incentives.report import page
    from fleet_sim.studies.incentives.study import run_study

    with progress_bars() as add_bar:
        study = run_study(seed, add_bar, ray=ray)
    show(study.figures(), page(study), report, as_json)


def baselines(
    data: Annotated[Path, typer.Option(help="The folder that holds citylearn_2022 or dr_low_carbon_london.")],
    report: Report = Path("baselines-study.html"),
    as_json: AsJson = False,
) -> None:
    """Set each baseline beside the meters of real homes, on days that had no event."""
    require_for_study(report, trains=False)
    from fleet_sim.studies.baselines.report import page
    from fleet_sim.studies.baselines.study import figures, read_sets, score

    sets = read_sets(data)
    with progress_bars() as add_bar:
        scores = {each.name: score(each, add_bar(each.name, len(each.sites))) for each in sets}
    show(figures(scores), page(scores), report, as_json)


def live_incentives(
    homes: Annotated[int, typer.Option(min=2, max=100)] = 20,
    target_kw: Annotated[float | None, typer.Option(min=0.01, max=1e4, show_default="0.5 for each home")] = None,
    seed: Seed = 1,
    report: Report = Path("live-incentives-study.html"),
    as_json: AsJson = False,
) -> None:
    """Buy an evening's reduction from real gateways over MQTT, settle it, and check the ledger against the meters."""
    require_for_study(report, trains=False)
    from fleet_sim.studies.incentives.live.report import page
    from fleet_sim.studies.incentives.live.study import run_study

    with progress_bars() as add_bar:
        study = run_study(homes, target_kw or homes / 2, seed, add_bar)
    show(study.figures(), page(study), report, as_json)
