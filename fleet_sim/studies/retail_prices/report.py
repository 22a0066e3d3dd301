"""The study as a page."""

import plotly.graph_objects as go
from plotly.subplots import make_subplots

from fleet_sim.households.elastic import HOURS
from fleet_sim.studies.retail_prices.study import Q_LEARNING, WEIGHTS, Study
from fleet_sim.support.page import AMBER, BLUE, GREEN, GREY, INK, VERMILION, Page, Section, Table, styled

_CUSTOMER_COLOURS = BLUE, GREEN, AMBER


def page(study: Study) -> Page:
    rows = []
    for name, played in study.played.items():
        money = f"{played.profit:,.0f}", f"{played.customer_cost:,.0f}"
        rows.append((name, f"{study.share(name):.2%}", *money, str(played.outside_bounds)))
    return Page(
        "Retail prices by customer",
        f"{len(study.customers.alpha)} elastic customers for a day, seed {study.seed}",
        f"Q-learning reaches {study.share(Q_LEARNING):.2%} of the exact optimum's gain, and has settled after "
        f"{max(study.progress):,} simulated days.",
        Table(("method", "share of gain", "profit", "customers' cost", "outside bounds"), rows),
        "The gain is in the paper's weighted sum, over the worst allowed prices. Money is in cents, and the customers' "
        "cost includes their dissatisfaction. Outside bounds counts the hours in which a customer cuts less than 10% "
        "or more than 50% of the curtailable load. The paper only plots its demand and wholesale prices, so these are "
        "generated.",
        [_convergence(study), _hours(study), _weight(study)],
        'Lu, Hong and Zhang, "A dynamic pricing demand response algorithm for smart grid: reinforcement learning '
        'approach".',
    )


def _two_rows(upper: str, lower: str, across: str) -> go.Figure:
    chart = make_subplots(2, 1, shared_xaxes=True, vertical_spacing=0.06).update_xaxes(title_text=across, row=2)
    return styled(chart.update_yaxes(title_text=upper, row=1).update_yaxes(title_text=lower, row=2), 480)


def _convergence(study: Study) -> Section:
    chart, episodes = _two_rows("prices that are exact", "first hour's Q-value", "simulated day"), list(study.progress)
    for row, values in enumerate(zip(*study.progress.values(), strict=True), start=1):
        chart.add_scatter(x=episodes, y=values, line={"color": BLUE}, showlegend=False, name="", row=row, col=1)
    chart.update_yaxes(tickformat=".0%", row=1)
    return Section("convergence", "Convergence", "Each day tries one price for each customer and hour.", chart)


def _hours(study: Study) -> Section:
    chart, played = _two_rows("cents / kWh", "load, kW", "hour"), study.played[Q_LEARNING]
    chart.add_scatter(x=HOURS, y=study.wholesale, name="wholesale", line={"color": GREY, "shape": "hvh"}, row=1, col=1)
    demand_kw = study.customers.critical_kw + study.customers.curtailable_kw
    for at, colour in zip(range(len(demand_kw)), _CUSTOMER_COLOURS, strict=False):
        name = f"customer {at + 1}, alpha {study.customers.alpha[at, 0]:g}"
        for row, values, dash in (1, played.prices, "solid"), (2, played.load_kw, "solid"), (2, demand_kw, "dot"):
            chart.add_scatter(
                x=HOURS, y=values[at], name=name, legendgroup=name, showlegend=row == 1, mode="lines",
                line={"color": colour, "dash": dash, "shape": "hvh"}, row=row, col=1,
            )  # fmt: skip
    note = (
        "By Q-learning, for the first three customers. A dotted load is the demand at the wholesale price. "
        "Where a bound decides the price, their lines coincide."
    )
    return Section("hours", "Prices and loads", note, chart.update_xaxes(dtick=3))


def _weight(study: Study) -> Section:
    chart = _two_rows("cents / kWh", "cents", "weight of the retailer's profit")
    for row, name, colour, values in (
        (1, "mean price", INK, [each.prices.mean() for each in study.sweep]),
        (2, "profit", BLUE, [each.profit for each in study.sweep]),
        (2, "customers' cost", VERMILION, [each.customer_cost for each in study.sweep]),
    ):
        chart.add_scatter(x=WEIGHTS, y=values, name=name, mode="lines+markers", line={"color": colour}, row=row, col=1)
    note = "At 0 only the customers count, and at 1 only the retailer. The paper has 0.9."
    return Section("weight", "The weight", note, chart)
