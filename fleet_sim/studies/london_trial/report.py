"""The study as a page."""

from datetime import datetime

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from fleet_sim.studies.london_trial.study import BLIND, GROUPS, MODEL, USUAL, ZONE, Study
from fleet_sim.support.page import BLUE, GREEN, GREY, INK, VERMILION, Page, Section, Table, styled


def page(study: Study) -> Page:
    rows = [
        (name + when, *(f"{error:.2%}" for error in study.error(name, only_events)))
        for when, only_events in (("", False), (", at high and low prices", True))
        for name in (MODEL, BLIND, USUAL)
    ]
    high, low = (f"{study.learned[at][0]:+.1%} (measured {study.measured[at][0]:+.1%})" for at in ("high", "low"))
    return Page(
        "A real trial of dynamic prices",
        f"The mean load of about 430 London homes in 2013, seed {study.seed}",
        f"The model has learned that load changes by {high} at the high price, and by {low} at the low one.",
        Table(("error on held-out days", *GROUPS), rows),
        "The root mean square over six hours ahead, as a share of the mean load. The flexible group is the 49 or so "
        "homes that the data's makers picked for answering most. The trial has no control group.",
        [_response(study), _day(study)],
        "UK Power Networks' Low Carbon London trial, as the OASYS group prepared it.",
    )


def _response(study: Study) -> Section:
    chart = go.Figure()
    labels = [[f"{tariff} price" for tariff in study.learned for _ in GROUPS], [*GROUPS] * len(study.learned)]
    for name, colour, changes in ("measured", GREY, study.measured), ("learned", BLUE, study.learned):
        chart.add_bar(x=labels, y=np.concatenate(list(changes.values())), name=name, marker={"color": colour})
    chart.update_yaxes(title_text="change of load", tickformat="+.0%")
    note = "In the first six hours of each event. Measured is against the same half-hour on nearby normal days."
    return Section("response", "The response", note, styled(chart, 400))


def _day(study: Study) -> Section:
    trial, a_day = study.trial, study.trial.steps_a_day
    judged = np.where(np.isfinite(study.expected_kw[MODEL][0]), np.log(trial.price[0]), np.nan)
    days = np.lib.stride_tricks.sliding_window_view(judged, a_day)
    shown = slice(first := int(np.nan_to_num(days.std(axis=1)).argmax()), first + a_day)
    times = [datetime.fromtimestamp(trial.time_of(step), ZONE) for step in range(shown.start, shown.stop)]
    chart = make_subplots(3, 1, shared_xaxes=True, vertical_spacing=0.05, row_heights=[0.4, 0.4, 0.2])
    loads_kw = {"metered": trial.load_kw} | study.expected_kw
    for row, group in enumerate(list(GROUPS)[:2], start=1):
        for name, colour in ("metered", INK), (MODEL, BLUE), (BLIND, VERMILION):
            chart.add_scatter(
                x=times, y=loads_kw[name][row - 1, shown], name=name, legendgroup=name, showlegend=row == 1,
                line={"color": colour}, row=row, col=1,
            )  # fmt: skip
        chart.update_yaxes(title_text=f"{group}, kW a home", row=row)
    chart.add_scatter(
        x=times, y=trial.price[0, shown], name="price", line={"color": GREEN, "shape": "hv"}, row=3, col=1
    )
    chart.update_yaxes(title_text="£ / kWh", row=3)
    return Section("day", "A held-out day", "The one on which the price moved most.", styled(chart, 620))
