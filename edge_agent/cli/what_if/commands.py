"""`hearth-edge plan`, `backtest` and `fit-building`. Each imports its work late, so that other commands start fast."""

import json
import logging
import sys
from collections.abc import Callable
from datetime import UTC
from pathlib import Path
from types import ModuleType
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from edge_agent.home.settings import HomeSettings
from energy_data.file_hints import Hints
from energy_data.table_flags import with_table_flags
from hearth_runtime.process.commands import AsJson, check_writable, require_extra, warn, write_page
from hearth_runtime.settings import load_settings

HomeFile = Annotated[Path, typer.Argument(metavar="HOME.toml", help="The home's settings.")]
SeriesFile = Annotated[
    Path,
    typer.Argument(
        metavar="SERIES.csv", help="time, import_price, export_price, load_kw; pv_kw and outdoor_c where needed."
    ),
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Also draw it in this file.")]
_ZONE_HELP = "The zone of times that have no offset, if it is not the home's."


@with_table_flags(_ZONE_HELP)
def plan(
    home_file: HomeFile,
    series_file: SeriesFile,
    as_json: AsJson = False,
    plot: Plot = None,
    time_limit: Annotated[
        float | None,
        typer.Option(
            min=0,
            max=86400,
            help="Seconds for each stage of the solver.",
            show_default="30, or 10 with an on/off heat pump",
        ),
    ] = None,
    *,
    zone: ZoneInfo | None,
    hints: Hints,
) -> None:
    """Print the cheapest plan for known prices, load and weather, with a reason for each action."""
    from edge_agent.cli.what_if.plan import plan_series
    from edge_agent.cli.what_if.series import read_series

    draw, home = _drawer(plot), load_settings(home_file, HomeSettings)
    series = read_series(series_file, home, hints, zone)
    outcome = plan_series(home, series, time_limit)
    for warning in outcome.warnings:
        warn(warning)
    if as_json:
        figures = {"bill": round(outcome.bill, 4), **_currency(home), "warnings": outcome.warnings}
        print(json.dumps(figures | {"rows": outcome.rows()}))
    else:
        outcome.write_csv(sys.stdout)
    draw(lambda plots: plots.plot_outcome(outcome, "Plan"))


@with_table_flags(_ZONE_HELP)
def backtest(
    home_file: HomeFile,
    series_file: SeriesFile,
    as_json: AsJson = False,
    plot: Plot = None,
    *,
    zone: ZoneInfo | None,
    hints: Hints,
) -> None:
    """Replay measured history through the gateway. --json gives its bill beside three yardsticks."""
    from edge_agent.cli.what_if.backtest import compare_bills
    from edge_agent.cli.what_if.replay import under_gateway
    from edge_agent.cli.what_if.series import read_series

    draw, home = _drawer(plot), load_settings(home_file, HomeSettings)
    series = read_series(series_file, home, hints, zone)
    # Weeks of plans would repeat their warnings. The outcome says what came of them.
    logging.getLogger("edge_agent.cycle.decider").setLevel(logging.ERROR)
    outcome = under_gateway(home, series)
    for warning in outcome.warnings:
        warn(warning)
    if as_json:
        print(json.dumps(compare_bills(home, series, outcome) | _currency(home), indent=2))
    else:
        outcome.write_csv(sys.stdout)
    draw(lambda plots: plots.plot_outcome(outcome, "Backtest"))


@with_table_flags()
def fit_building(
    history_file: Annotated[
        Path, typer.Argument(metavar="HISTORY.csv", help="time, air_c, outdoor_c, heat_kw; optionally solar_w_m2.")
    ],
    as_json: AsJson = False,
    plot: Plot = None,
    *,
    zone: ZoneInfo | None,
    hints: Hints,
) -> None:
    """Learn a building's thermal model from its temperatures and heating."""
    from edge_agent.cli.what_if.fit import fit_file

    draw = _drawer(plot)
    fit = fit_file(history_file, zone, hints)
    if fit.error_k >= fit.persistence_error_k:
        warn("on the held-out days, the model does no better than taking the temperature to stay the same")
    figures = fit.figures()
    print(json.dumps(figures, indent=2) if as_json else f"{','.join(figures)}\n{','.join(map(str, figures.values()))}")
    draw(lambda plots: plots.plot_fit(fit, zone or UTC))


def _currency(home: HomeSettings) -> dict[str, str]:
    return {"currency": currency} if (currency := home.tariff.sure_currency) else {}


def _drawer(path: Path | None) -> Callable[[Callable[[ModuleType], str]], None]:
    """Checks at once that a plot can be made, so that no long run ends in that error."""
    if path is None:
        return lambda _: None
    require_extra("plot", "plotly")
    check_writable(path, "--plot")
    from edge_agent.cli.what_if import plots

    return lambda draw: write_page(path, draw(plots))
