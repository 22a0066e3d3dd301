"""The studies of dynamic prices."""

from pathlib import Path
from typing import Annotated

import typer

from aggregator.compute.cluster.settings import RayFlag
from fleet_sim.support.terminal import Report, Seed, progress_bars, require_for_study, show
from hearth_runtime.process.commands import AsJson


def thermal_prices(
    data: Annotated[
        Path | None, typer.Option(help="The folder of the paper's PriceTemp.csv.", show_default="a generated market")
    ] = None,
    seed: Seed = 1,
    report: Report = Path("thermal-prices-study.html"),
    as_json: AsJson = False,
    ray: RayFlag = None,
) -> None:
    """Learn 30 heated homes from their meters, and price them by each method. It takes a few minutes."""
    require_for_study(report)
    from fleet_sim.studies.thermal_prices.report import page
    from fleet_sim.studies.thermal_prices.study import finnish_market, run_study

    market = None if data is None else finnish_market(data)
    with progress_bars() as add_bar:
        study = run_study(market, seed, add_bar, ray=ray)
    show(study.figures(), page(study), report, as_json)


def retail_prices(
    customers: Annotated[int, typer.Option(min=1, max=1000)] = 3,
    seed: Seed = 1,
    report: Report = Path("retail-prices-study.html"),
    as_json: AsJson = False,
) -> None:
    """Price each customer's day by Q-learning and by enumeration."""
    require_for_study(report, trains=False)
    from fleet_sim.studies.retail_prices.report import page
    from fleet_sim.studies.retail_prices.study import run_study

    study = run_study(customers, seed)
    show(study.figures(), page(study), report, as_json)


def london_trial(
    data: Annotated[Path, typer.Option(help="The folder of lcl_dtou_realigned.csv.")],
    seed: Seed = 1,
    report: Report = Path("london-trial-study.html"),
    as_json: AsJson = False,
    ray: RayFlag = None,
) -> None:
    """Learn the price response of real homes, beside a model that is blind to price. It takes a minute or two."""
    require_for_study(report)
    from fleet_sim.studies.london_trial.report import page
    from fleet_sim.studies.london_trial.study import read_trial, run_study

    trial = read_trial(data)
    with progress_bars() as add_bar:
        study = run_study(trial, seed, add_bar("training", 2), ray)
    show(study.figures(), page(study), report, as_json)


def live_prices(
    homes: Annotated[int, typer.Option(min=2, max=100)] = 20,
    days: Annotated[int, typer.Option(min=1, max=60, help="After the trial's eight.")] = 4,
    limit_share: Annotated[float, typer.Option(min=0.1, max=10, help="Of the peak under the plain tariff.")] = 0.85,
    seed: Seed = 1,
    report: Report = Path("live-prices-study.html"),
    as_json: AsJson = False,
) -> None:
    """Run real gateways over MQTT while the aggregator learns them and prices them. It takes some minutes."""
    require_for_study(report)
    from fleet_sim.studies.live_prices.report import page
    from fleet_sim.studies.live_prices.study import run_study

    with progress_bars() as add_bar:
        study = run_study(homes, days, limit_share, seed, add_bar)
    show(study.figures(), page(study), report, as_json)
