"""The study as a page."""

from collections.abc import Iterator

import numpy as np
import plotly.graph_objects as go

from fleet_sim.studies.flexibility import paper
from fleet_sim.studies.flexibility.study import DEFAULT, NAIVE, PAPER_METHOD, SPREAD_BUFFER, Row, Study
from fleet_sim.support.page import AMBER, BLUE, GREEN, Page, Section, Table, styled
from hearth_runtime.slots import SLOT_HOURS, SLOTS_A_DAY

_NAMES = {DEFAULT: "ours", PAPER_METHOD: "its nets", NAIVE: "naive"}
_PUBLISHED = "the paper"
_STYLES = {DEFAULT: ("solid", "circle"), PAPER_METHOD: ("dash", "x"), _PUBLISHED: ("dot", "square-open")}


def page(study: Study) -> Page:
    shipped = [row.figures for row in study.rows if row.buffer is None]
    demand = "the paper's heat demand" if study.has_published_demand else "generated heat demand"
    credit = 'Förderer and Schmeck, "State-based load profile generation for modeling energetic flexibility". '
    if study.has_published_demand:
        credit += "They simulated the heat demand with the CREST Demand Model."
    return Page(
        "Learned flexibility",
        f"{study.profiles:,} day-long profiles for each home, with {demand}, seed {study.seed}",
        f"As shipped, at least {min(each.feasible for each in shipped):.1%} of each home's profiles are feasible, "
        f"with at most {max(each.false_negative_rate for each in shipped):.1%} false negatives. "
        "The paper's best are 98.3% to 99.6%, with up to 21%.",
        Table(("home", "models", "buffer", "feasible", "relaxed", "false neg.", "false pos."), [*_table_rows(study)]),
        "Each action is drawn evenly from those that the classifier accepts, and the true physics judges the result, "
        "with no guard and no repair. Relaxed, the tank may pass its artificial bounds. A false negative is a feasible "
        "action that was not accepted. The naive rule accepts every action. Shipped means the manifest's own buffers. "
        f"Of the starting states, {sum(study.starts_redrawn.values())} left the tank no feasible first hour, whatever "
        "the models say, and got another charge.",
        [_trade_off(study), _spread(study)],
        credit,
    )


def _with_published(study: Study, home: str) -> list[Row]:
    published = [Row(home, _PUBLISHED, at, figures) for (name, at), figures in paper.TABLE.items() if name == home]
    return [row for row in study.rows if row.home == home] + published


def _table_rows(study: Study) -> Iterator[tuple[str, ...]]:
    for home in paper.HOMES:
        for row in sorted(_with_published(study, home), key=lambda row: (row.method == NAIVE, row.buffer or 0)):
            figures, models = row.figures, _NAMES.get(row.method, row.method)
            if row.buffer is None:
                labels = home, models, "shipped"
            else:
                labels = "", models, "" if row.method == NAIVE else f"{row.buffer:.2f}"
            relaxed = "" if figures.feasible_relaxed is None else f"{figures.feasible_relaxed:.1%}"
            rates = f"{figures.false_negative_rate:.3%}", f"{figures.false_positive_rate:.3%}"
            yield *labels, f"{figures.feasible:.1%}", relaxed, *rates


def _trade_off(study: Study) -> Section:
    chart = go.Figure()
    for home, colour in zip(paper.HOMES, (GREEN, AMBER, BLUE), strict=True):
        for method, (dash, symbol) in _STYLES.items():
            if rows := [row.figures for row in _with_published(study, home) if row.method == method]:
                rows.sort(key=lambda figures: figures.false_negative_rate)
                chart.add_scatter(
                    x=[each.false_negative_rate for each in rows],
                    y=[each.feasible for each in rows],
                    name=f"{home}, {_NAMES.get(method, method)}",
                    mode="lines+markers",
                    line={"color": colour, "dash": dash},
                    marker={"symbol": symbol, "size": 8},
                )
    chart.update_xaxes(title_text="false negatives", tickformat=".0%")
    chart.update_yaxes(title_text="feasible profiles", tickformat=".0%")
    note = "Each line goes from no buffer to the largest. The best place is the top left corner."
    return Section("trade", "What a buffer costs", note, styled(chart, 440).update_layout(hovermode="closest"))


def _spread(study: Study) -> Section:
    edges_kw = np.linspace(-2, 1, 31)
    counts = np.array([np.histogram(slot_kw, edges_kw + 1e-4 * (edges_kw > -2))[0] for slot_kw in study.spread_kw.T])
    chart = go.Figure().add_heatmap(
        x=(np.arange(SLOTS_A_DAY) + 0.5) * SLOT_HOURS,
        y=((edges_kw[1:] + edges_kw[:-1]) / 2).round(2),
        z=counts.T,
        colorscale="Blues",
        colorbar={"title": "profiles"},
        hovertemplate="%{z} profiles at %{y} kW<extra></extra>",
    )
    chart.update_xaxes(title_text="hour", dtick=3).update_yaxes(title_text="power, kW")
    styled(chart, 400).update_layout(hovermode="closest")
    note = (
        f"The {len(study.spread_kw):,} feasible profiles of {study.profiles:,} from one state of the combined home, "
        f"in winter, with a buffer of {SPREAD_BUFFER}. The battery spans -1 to 1 kW, and the CHP unit takes "
        "1 kW off that."
    )
    return Section("spread", "How widely the profiles spread", note, chart)
