"""The study as a page."""

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from fleet_sim.studies.incentives.study import DEFAULT, HOMES, INDIVIDUAL, PSO, SURE, TARGET_KW, Study
from fleet_sim.support.page import AMBER, BLUE, GREEN, GREY, INK, VERMILION, Page, Section, Table, styled

_COLOURS = {DEFAULT: BLUE, PSO: GREEN, INDIVIDUAL: AMBER, SURE: VERMILION}


def page(study: Study) -> Page:
    rows = []
    for homes, played in ("paper", study.paper), ("stubborn", study.stubborn):
        for name, each in played.items():
            saving = f"{each.saving:.1%}" if np.isfinite(each.flat_cost).all() else ""
            rows.append((f"{homes}: {name}", f"{each.cost_ratio:.4f}", saving, f"{each.miss:.1%}", f"{each.met:.0%}"))
    default = study.paper[DEFAULT]
    return Page(
        "Reductions at least cost",
        f"{HOMES} homes, a target of {TARGET_KW:g} kW, {len(default.cost)} contexts, seed {study.seed}",
        f"The default costs {default.cost_ratio:.4f} times the optimum, and saves {default.saving:.1%} on the flat "
        f"rate. The swarm saves {study.paper[PSO].saving:.1%}, and the paper's figures give 17.9%.",
        Table(("homes and method", "cost / optimum", "saving on flat", "target missed by", "target met"), rows),
        "Each cost is set beside that of the same reduction with full information: by the best offer of its kind, and "
        "by the least flat rate. The paper's homes have a cost curve of their own in each context, and the model is "
        "not told the sky. The stubborn homes have thresholds, tire of events or ignore them.",
        [
            Section("costs", "Cost of a kWh", "The paper's homes, by context, the cheapest first.", _cost_chart(study)),
            Section("delivery", "Metered reductions", "Each point is an event.", _delivery_chart(study)),
            Section("offers", "One event's offers", "Shading is the cost of a kWh.", _surface_chart(study)),
        ],
        'Liu, Sun, Li, Xie and Lu, "Differentiated incentive strategy for demand response in electric market '
        'considering the difference in user response flexibility".',
    )


def _cost_chart(study: Study) -> go.Figure:
    default, chart = study.paper[DEFAULT], go.Figure()
    order = np.argsort(default.least_cost / default.expected_kw)
    for name, cost, colour in ("flat rate", default.flat_cost, GREY), ("optimum", default.least_cost, INK):
        chart.add_scatter(y=(cost / default.expected_kw)[order], name=name, line={"color": colour, "width": 1.5})
    for name in DEFAULT, PSO, INDIVIDUAL:
        played, marker = study.paper[name], {"color": _COLOURS[name], "size": 5}
        chart.add_scatter(y=(played.cost / played.expected_kw)[order], name=name, mode="markers", marker=marker)
    return styled(chart.update_xaxes(title_text="context").update_yaxes(title_text="cost / kWh"), 380)


def _delivery_chart(study: Study) -> go.Figure:
    chart = make_subplots(2, 1, shared_xaxes=True, subplot_titles=("the paper's homes", "stubborn homes"))
    for row, played in enumerate((study.paper, study.stubborn), start=1):
        for name, each in played.items():
            style = {"boxpoints": "all", "pointpos": 0, "marker": {"color": _COLOURS[name], "size": 3}}
            chart.add_box(x=each.metered_kw, name=name, showlegend=False, row=row, col=1, **style)
    chart.add_vline(TARGET_KW, line={"dash": "dash", "color": INK, "width": 1})
    return styled(chart.update_xaxes(title_text="kW", row=2), 520).update_layout(hovermode="closest")


def _surface_chart(study: Study) -> go.Figure:
    (rate, slope, kw, cost, modelled_kw), chart = study.surface, go.Figure()
    axes = {"x": slope[0], "y": rate[:, 0]}
    chart.add_contour(z=cost / kw, colorscale="Blues", line_width=0, opacity=0.6, name="cost / kWh", **axes)
    level = {"type": "constraint", "operation": "=", "value": TARGET_KW}
    for name, values, colour, dash in ("truly", kw, INK, "solid"), ("by the model", modelled_kw, VERMILION, "dash"):
        line = {"color": colour, "dash": dash, "width": 2}
        chart.add_contour(z=values, contours=level, line=line, name=f"{TARGET_KW:g} kW, {name}", **axes)
    chart.update_xaxes(title_text="slope").update_yaxes(title_text="rate")
    return styled(chart, 440).update_layout(hovermode="closest")
