"""The study as a page."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

from fleet_sim.studies.previews.study import KINDS, Study
from fleet_sim.support.page import AMBER, BLUE, GREEN, INK, VERMILION, Page, Section, Table, styled

_COLUMNS = {
    "delivery_in_range": "delivery in range",
    "cost_in_range": "cost in range",
    "both_in_range": "both",
    "delivery_width": "delivery's width",
    "cost_width": "cost's width",
}


def page(study: Study) -> Page:
    summaries = {kind: study.summary(kind) for kind in study.kinds} | {"all": (whole := study.summary())}
    rows = [(name, str(each["events"]), *(_share(each[key]) for key in _COLUMNS)) for name, each in summaries.items()]
    note = "A bar is the previewed range, and a mark what came of the event. A cross is outside its range."
    return Page(
        "Previews",
        f"{whole['events']} events on {study.homes} homes over MQTT, seed {study.seed}",
        f"Delivery and cost were both in their previewed ranges in {_share(whole['both_in_range'])} of the events. "
        f"In {_share(whole['both_within_a_quarter'])}, neither range was wider than a quarter of its middle.",
        Table(("kind", "events", *_COLUMNS.values()), rows),
        "A width is the median over the events, as a share of the range's middle.",
        [
            Section("delivery", "Delivery at the meters", note, _chart(study, 0, "kW below the baseline")),
            Section("cost", "Cost by settlement", note, _chart(study, 1, "paid to the homes")),
        ],
    )


def _share(value: Any) -> str:
    return "" if value is None else f"{value:.0%}"


def _chart(study: Study, figure: int, unit: str) -> go.Figure:
    chart, numbers = go.Figure(), np.arange(1, len(study.events) + 1)
    shown = [each.previewed for each in study.events]
    low, high = np.array([(each.reduction_range_kw, each.cost_range)[figure] or (np.nan,) * 2 for each in shown]).T
    for kind, colour in zip(KINDS, (BLUE, GREEN, AMBER), strict=True):
        own = np.array([each.kind == kind for each in study.events])
        chart.add_bar(x=numbers[own], y=(high - low)[own], base=low[own], name=kind, marker_color=colour, width=0.8)
    held = [each.held[figure] for each in shown]
    marker = {"symbol": ["circle" if h else "x" for h in held], "color": [INK if h else VERMILION for h in held]}
    came = [(each.reduction_kw, each.cost)[figure] for each in shown]
    chart.add_scatter(x=numbers, y=came, mode="markers", name="outcome", marker=marker | {"size": 6})
    return styled(
        chart.update_layout(barmode="overlay").update_xaxes(title_text="event").update_yaxes(title_text=unit), 400
    )
