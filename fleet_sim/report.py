"""One HTML file, with its scripts inside, that shows a run."""

from itertools import cycle
from pathlib import Path

import jinja2
import numpy as np
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs
from plotly.subplots import make_subplots

from edge_agent.snapshot import GRID, LOAD
from fleet_sim import summary
from fleet_sim.results import Results
from fleet_sim.scenario import World
from protocol.slots import SLOTS_A_DAY, Floats, start_of

# Okabe and Ito's palette, which stays distinct for colour-blind readers.
_GREY, _VERMILION, _BLUE, _GREEN, _AMBER, _INK = "#8a8f98", "#d55e00", "#0072b2", "#009e73", "#e69f00", "#1f2328"
_CASE_COLOURS = {"uncontrolled": _GREY, "alone": _VERMILION, "coordinated": _BLUE}
_DEVICE_COLOURS = _INK, _AMBER, _GREEN, "#cc79a7", "#56b4e9", "#6f42c1", "#8c564b"


def render_report(results: Results) -> str:
    template: jinja2.Template = jinja2.Template(
        Path(__file__).with_name("report.html").read_text("utf-8"), autoescape=True
    )
    charts = {"fleet": _fleet_chart(results), "home": _home_chart(results)}
    config = {"displayModeBar": False, "responsive": True}
    return template.render(
        scenario=results.world.scenario,
        run=summary.describe_run(results),
        verdict=summary.verdict(results),
        headings=summary.HEADINGS,
        rows=summary.table_rows(results),
        home=results.world.dwellings[0].name,
        plotly=get_plotlyjs(),
        charts={
            name: chart.to_html(full_html=False, include_plotlyjs=False, div_id=f"{name}-chart", config=config)
            for name, chart in charts.items()
        },
    )


def _fleet_chart(results: Results) -> go.Figure:
    world = results.world
    chart = _stacked_chart(world, {"fleet power, kW": 0.75, "price / kWh": 0.25}, height=480)
    for name, case in results.cases.items():
        chart.add_trace(_steps(world, name, case.fleet_kw, _CASE_COLOURS[name]), row=1, col=1)
    limit_kw = np.full(len(world.slots), results.fleet_limit_kw)
    chart.add_trace(_steps(world, "fleet limit", limit_kw, _INK, dash="dot"), row=1, col=1)
    import_price, export_price = world.prices()
    chart.add_trace(_steps(world, "import price", import_price, _GREEN), row=2, col=1)
    chart.add_trace(_steps(world, "export price", export_price, _GREEN, dash="dot"), row=2, col=1)
    return chart


def _home_chart(results: Results) -> go.Figure:
    world = results.world
    chart = _stacked_chart(world, {"grid, kW": 0.45, "coordinated, kW": 0.55}, height=560)
    for name, case in results.cases.items():
        chart.add_trace(_steps(world, name, case.homes[0].power_kw[GRID], _CASE_COLOURS[name]), row=1, col=1)
    power_kw = results.coordinated.homes[0].power_kw
    for name, colour in zip((LOAD, *world.dwellings[0].devices), cycle(_DEVICE_COLOURS)):
        chart.add_trace(_steps(world, name, power_kw[name], colour), row=2, col=1)
    return chart


def _stacked_chart(world: World, panels: dict[str, float], height: int) -> go.Figure:
    chart = make_subplots(len(panels), shared_xaxes=True, row_heights=list(panels.values()), vertical_spacing=0.05)
    for row, title in enumerate(panels, start=1):
        chart.update_yaxes(title_text=title, rangemode="tozero", row=row, col=1)
    # Slots are placed by number and labelled by the local clock, so that a change of clocks leaves no fold or gap.
    labels = _labels(world)
    every = 16 if len(labels) <= SLOTS_A_DAY + 5 else 48 * -(-world.scenario.days // 4)
    chart.update_xaxes(type="category", tickvals=labels[::every], ticktext=[text[:-6] for text in labels[::every]])
    return chart.update_layout(
        template="plotly_white",
        height=height,
        margin={"l": 60, "r": 20, "t": 30, "b": 30},
        legend={"orientation": "h", "yanchor": "bottom", "y": 1.01, "traceorder": "normal"},
        hovermode="x unified",
        font={"family": "system-ui, sans-serif", "color": _INK},
    )


def _labels(world: World) -> list[str]:
    edges = range(world.slots.start, world.slots.stop + 1)
    return [f"{start_of(slot).astimezone(world.zone):%d %b %H:%M %z}" for slot in edges]


def _steps(world: World, name: str, values: Floats, colour: str, dash: str = "solid") -> go.Scatter:
    line = {"color": colour, "dash": dash, "shape": "hv", "width": 1.8}
    held = np.append(values, values[-1]).round(3)
    return go.Scatter(x=_labels(world), y=held, name=name, legendgroup=name, mode="lines", line=line)
