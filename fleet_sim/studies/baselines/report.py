"""The study as a page."""

import numpy as np
import plotly.graph_objects as go

from aggregator.settlement.rules import Baseline, Rules
from fleet_sim.studies.baselines.payments import REAL_KW
from fleet_sim.studies.baselines.study import WINDOWS, Scores
from fleet_sim.support.page import AMBER, BLUE, GREEN, Page, Section, Table, styled

_COLOURS = dict(zip(Baseline, (BLUE, GREEN, AMBER), strict=True))
_TITLES = {"citylearn": "Single homes in California", "london": "Groups of homes in London"}


def page(scores: dict[str, Scores], paid: dict[str, dict[str, float]]) -> Page:
    rows = []
    for name, each in scores.items():
        for method in Baseline:
            errors = f"{each.error(method):.1%}", f"{each.fleet_error(method):.1%}"
            rows.append((f"{name}: {method}", f"{each.bias(method):+.1%}", *errors))
    best = (f"{min(Baseline, key=each.error)} in {name}" for name, each in scores.items())
    earned = "".join(
        f" With events {timetable.replace('_', ' ')}, doing nothing earns {shares['nothing_netted']:.0%} of what "
        f"{REAL_KW} kW is due, and that reduction gets {shares['real_netted']:.0%}."
        for timetable, shares in paid.items()
    )
    return Page(
        "Baselines on days with no event",
        f"As if there had been one at {', '.join(f'{first} to {end}' for first, end in WINDOWS)} o'clock",
        f"The least error is that of {' and '.join(best)}. The default is {Rules().baseline}.{earned}",
        Table(("data and baseline", "bias", "error of a meter", "error of their sum"), rows),
        "Each figure is a share of the mean load in those hours, and an error is a root mean square. A bias above zero "
        "pays for reductions that did not happen.",
        [
            Section(name, _TITLES[name], "Baseline less meter, in each event.", _chart(each))
            for name, each in scores.items()
        ],
        "The data is from the Intelligent Environments Laboratory's CityLearn Challenge 2022, and from UK Power "
        "Networks' Low Carbon London trial as the OASYS group compiled it.",
    )


def _chart(scores: Scores) -> go.Figure:
    chart, reach = go.Figure(), 3 * scores.error(Baseline.TEN_IN_TEN)
    for method, colour in _COLOURS.items():
        missed = scores.missed(method)[np.isfinite(scores.actual_kw)]
        counts, edges = np.histogram(missed, 31, (-reach, reach))
        line = {"color": colour, "shape": "hvh"}
        chart.add_scatter(x=(edges[1:] + edges[:-1]) / 2, y=counts / len(missed), name=method.value, line=line)
    chart.update_xaxes(title_text="share of the mean load", tickformat="+.0%")
    return styled(chart.update_yaxes(title_text="share of events", tickformat=".0%"), 340)
