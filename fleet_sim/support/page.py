"""The form of every report: a verdict, a table and charts, as one HTML file with its scripts inside."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

# Okabe and Ito's palette, which stays distinct for colour-blind readers.
GREY, VERMILION, BLUE, GREEN, AMBER, INK = "#8a8f98", "#d55e00", "#0072b2", "#009e73", "#e69f00", "#1f2328"
CASE_COLOURS = {"uncontrolled": GREY, "alone": VERMILION, "coordinated": BLUE}


@dataclass(frozen=True)
class Table:
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Section:
    name: str
    heading: str
    note: str
    chart: go.Figure | None = None
    table: Table | None = None
    lines: Sequence[str] = ()

    @property
    def html(self) -> str:
        if self.chart is None:
            return ""
        config = {"displayModeBar": False, "responsive": True}
        return str(
            self.chart.to_html(full_html=False, include_plotlyjs=False, div_id=f"{self.name}-chart", config=config)
        )


@dataclass(frozen=True)
class Page:
    title: str
    subject: str
    verdict: str
    table: Table
    table_note: str
    sections: Sequence[Section]
    credit: str = ""

    @property
    def html(self) -> str:
        source = Path(__file__).with_name("page.html").read_text("utf-8")
        return str(jinja2.Template(source, autoescape=True).render(page=self, plotly=get_plotlyjs()))


def styled(chart: go.Figure, height: int) -> go.Figure:
    return chart.update_layout(
        template="plotly_white",
        height=height,
        margin={"l": 60, "r": 20, "t": 30, "b": 30},
        legend={"orientation": "h", "yanchor": "bottom", "y": 1.01, "traceorder": "normal"},
        hovermode="x unified",
        font={"family": "system-ui, sans-serif", "color": INK},
    )
