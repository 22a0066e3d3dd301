"""The study as a page."""

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from fleet_sim.studies.thermal_prices.study import (
    DEFAULT,
    FIXED,
    GA,
    HOMES,
    HOURS,
    OPTIMUM,
    PAPER,
    TERMS,
    WINDOWS,
    Study,
)
from fleet_sim.support.page import AMBER, BLUE, GREEN, GREY, INK, VERMILION, Page, Section, Table, styled

_COLOURS = {OPTIMUM: INK, DEFAULT: BLUE, GA: GREEN, PAPER: AMBER, FIXED: VERMILION}
_SHOWN_WINDOWS = 6
_DATA_CREDIT = "The data is from Nord Pool and the Finnish Meteorological Institute, as Taha Nakabi compiled it."


def page(study: Study) -> Page:
    market = "Finnish prices and weather" if study.has_finnish_data else "generated prices and weather"
    rows = []
    for name, played in study.played.items():
        shares = f"{study.share(name):.2%}", f"{study.bounded_share(name):.2%}"
        rows.append((name, *shares, f"{study.over_cap(name):.3f}", f"{played.load_kw.max():.1f}"))
    errors = study.errors_kw
    return Page(
        "Prices for heating loads",
        f"{HOMES} fuzzy homes, {len(study.wholesale)} windows of {HOURS} hours, {market}, seed {study.seed}",
        f"The default earns {study.share(DEFAULT):.1%} of the full-information profit, and the genetic algorithm "
        f"{study.share(GA):.1%}. The paper reports 95.97%.",
        Table(("method", "share of profit", "bounded", "most revenue / cap", "peak kW"), rows),
        f"The true households judge every method, and revenue over the cap of {TERMS.revenue_cap:g} cents does not "
        "count. The bounded share counts no window above its optimum, which a passed cap can bring. "
        f"The load limit is {TERMS.load_limit_kw:g} kW. Of {WINDOWS} windows, those in which no price keeps "
        "the cap are left out. The fixed markup is chosen for each window, with full information. "
        f"On held-out days the shared network misses a home's load by "
        f"{errors['shared_error_kw']:.3f} kW, the paper's networks by {errors['per_home_error_kw']:.3f} kW, and the "
        f"usual day by {errors['usual_day_error_kw']:.3f} kW.",
        [
            Section("hours", "Prices and load", f"The first {_SHOWN_WINDOWS} windows.", _hours_chart(study)),
            Section("windows", "Each window", "Profit short of the optimum, and revenue.", _windows_chart(study)),
        ],
        'Nakabi and Toivanen, "Optimal price-based control of heterogeneous thermostatically controlled loads under '
        'uncertainty using LSTM networks and genetic algorithms". ' + (_DATA_CREDIT if study.has_finnish_data else ""),
    )


def _hours_chart(study: Study) -> go.Figure:
    chart = make_subplots(2, 1, shared_xaxes=True, vertical_spacing=0.06)

    def draw(row: int, name: str, values: np.ndarray, colour: str, dash: str = "solid", listed: bool = True) -> None:
        apart = np.pad(values[:_SHOWN_WINDOWS], ((0, 0), (0, 1)), constant_values=np.nan).ravel()
        line = {"color": colour, "dash": dash, "shape": "hvh"}
        chart.add_scatter(
            y=apart, name=name, legendgroup=name, showlegend=listed, mode="lines", line=line, row=row, col=1
        )

    draw(1, "wholesale", study.wholesale, GREY, "dot")
    for name in OPTIMUM, DEFAULT, FIXED:
        draw(1, name, study.played[name].prices, _COLOURS[name])
        draw(2, name, study.played[name].load_kw, _COLOURS[name], listed=False)
    draw(2, "what the default expected", study.expected_kw, BLUE, "dot")
    ticks = {"tickvals": np.arange(_SHOWN_WINDOWS) * (HOURS + 1) + (HOURS - 1) / 2}
    chart.update_xaxes(
        **ticks, ticktext=[f"window {at + 1}" for at in range(_SHOWN_WINDOWS)], showgrid=False, zeroline=False
    )
    chart.update_yaxes(title_text="cents / kWh", row=1).update_yaxes(title_text="fleet load, kW", row=2)
    return styled(chart, 560)


def _windows_chart(study: Study) -> go.Figure:
    chart, windows = make_subplots(2, 1, shared_xaxes=True, vertical_spacing=0.06), np.arange(len(study.wholesale)) + 1
    for name in DEFAULT, GA, PAPER, FIXED:
        played = study.played[name]
        for row, values in enumerate((study.played[OPTIMUM].profit - played.profit, played.revenue), start=1):
            chart.add_scatter(
                x=windows, y=values, name=name, legendgroup=name, showlegend=row == 1, mode="markers",
                marker={"color": _COLOURS[name]}, row=row, col=1,
            )  # fmt: skip
    chart.add_hline(TERMS.revenue_cap, line={"dash": "dash", "color": INK, "width": 1}, annotation_text="cap", row=2)
    chart.update_yaxes(title_text="profit missed, cents", row=1).update_yaxes(title_text="revenue, cents", row=2)
    return styled(chart.update_xaxes(title_text="window", row=2), 520)
