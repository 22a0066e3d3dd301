"""The study as a page."""

from collections import Counter
from datetime import timedelta

import plotly.graph_objects as go
from plotly.subplots import make_subplots

from fleet_sim.studies.live_prices.study import PLAIN_MARKUP, TRIAL_DAYS, Study
from fleet_sim.studies.live_prices.world import ZONE
from fleet_sim.support.page import AMBER, BLUE, GREEN, GREY, INK, VERMILION, Page, Section, Table, styled

_COLUMNS = {"peak_kw": ".1f", "hours_over_limit": "d", "revenue": ".2f", "profit": ".2f"}


def page(study: Study) -> Page:
    figures, kinds = study.figures(), ", ".join(f"{count} {kind}" for kind, count in Counter(study.kinds).items())
    rows = [
        (name, *(format(figures[prefix + key], style) for key, style in _COLUMNS.items()))
        for name, prefix in (("plain", "plain_"), ("learned", ""))
    ]
    trial_note = f"Markups vary at random until there is a model, and no limit is kept: {TRIAL_DAYS} days."
    return Page(
        "Dynamic prices, live",
        f"{len(study.kinds)} homes ({kinds}) over MQTT, seed {study.seed}",
        f"Under learned prices the fleet peaks at {figures['peak_kw']:.1f} kW, against a limit of "
        f"{study.limit_kw:g} kW. Under the plain tariff it peaks at {figures['plain_peak_kw']:.1f} kW.",
        Table(("prices", "peak kW", "hours over the limit", "revenue", "profit"), rows),
        f"For the {len(study.plain_kw) // 24} days after the trial, in EUR. The aggregator trained "
        f"{figures['trainings']} times and adopted {figures['models_adopted']} models. It missed the next hour's "
        f"load by {figures['expected_load_error']:.1%}. Gateways published {study.answers:,} expected loads.",
        [
            Section("priced", "Under learned prices", "Hourly means, by the local clock.", _chart(study, study.priced)),
            Section("trial", "The trial", trial_note, _chart(study, slice(0, study.priced.start))),
        ],
    )


def _chart(study: Study, shown: slice) -> go.Figure:
    times = [(study.start + timedelta(hours=hour)).astimezone(ZONE) for hour in range(len(study.load_kw))][shown]
    chart = make_subplots(2, 1, shared_xaxes=True, vertical_spacing=0.05, row_heights=[0.6, 0.4])
    lines = [
        (1, "load", BLUE, "solid", study.load_kw[shown]),
        (2, "price", GREEN, "solid", study.price[shown]),
        (2, "wholesale", GREY, "solid", study.wholesale[shown]),
    ]
    if shown == study.priced:
        lines += [
            (1, "load at the plain tariff", VERMILION, "solid", study.plain_kw),
            (1, "aggregator expects", INK, "dot", study.watched.expected_kw[shown]),
            (1, "gateways expect", AMBER, "dot", study.watched.reported_kw[shown]),
            (2, "plain tariff", VERMILION, "dot", PLAIN_MARKUP * study.wholesale[shown]),
        ]
    for row, name, colour, dash, values in lines:
        line = {"color": colour, "dash": dash, "shape": "hv", "width": 1.5}
        chart.add_scatter(x=times, y=values, name=name, mode="lines", line=line, row=row, col=1)
    chart.add_hline(study.limit_kw, line={"dash": "dash", "color": INK, "width": 1}, annotation_text="limit", row=1)
    for adopted in (time.astimezone(ZONE) for time in study.watched.models if times[0] <= time <= times[-1]):
        chart.add_annotation(x=adopted, y=0, yref="y domain", text="new model", ax=0, ay=-25, arrowhead=2)
    chart.update_yaxes(title_text="fleet load, kW", row=1).update_yaxes(title_text="EUR / kWh", row=2)
    return styled(chart, 580)
