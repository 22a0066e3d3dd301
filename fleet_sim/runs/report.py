"""A scenario's run as a page."""

from itertools import cycle

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from edge_agent.snapshot import GRID, LOAD
from fleet_sim.runs import summary
from fleet_sim.runs.event import EventResult
from fleet_sim.runs.results import Results
from fleet_sim.simulation.scenario import World
from fleet_sim.support.page import AMBER, BLUE, GREEN, GREY, INK, VERMILION, Page, Section, Table, styled
from hearth_runtime.slots import SLOTS_A_DAY, Floats, start_of

_CASE_COLOURS = {"uncontrolled": GREY, "alone": VERMILION, "coordinated": BLUE}
_DEVICE_COLOURS = INK, AMBER, GREEN, "#cc79a7", "#56b4e9", "#6f42c1", "#8c564b"
_CASES_NOTE = (
    "Uncontrolled: thermostats, cars that charge on arrival, and batteries that serve self-consumption. Alone: each "
    "gateway plans against the price. Coordinated: the aggregator also holds a fleet limit or target. Cost is the "
    "homes' bills, in the prices' currency, less the charge and heat gained over the run at its lowest import price."
)


def page(results: Results) -> Page:
    scenario, home = results.world.scenario, results.world.dwellings[0].name
    home_note = "Its grid power in the three cases, and below, what its devices do when coordinated."
    sections = [
        Section("fleet", "The fleet", "Net import in each quarter-hour, by the local clock.", _fleet_chart(results)),
        Section("home", f"One home: {home}", home_note, _home_chart(results)),
    ]
    if results.event is not None:
        note = "The power of the units that have joined, and below, how near rooms come to the edge of their band."
        sections.insert(0, Section("event", "The shed", note, _event_chart(results.event)))
    table = Table(summary.HEADINGS, summary.table_rows(results))
    subject, verdict = summary.describe_run(results), summary.verdict(results)
    return Page(scenario.title, subject, verdict, table, _CASES_NOTE, sections, scenario.credit)


def _event_chart(event: EventResult) -> go.Figure:
    world, record = event.world, event.played.record
    chart = _stacked_chart(world, {"units, kW": 0.65, "from the edge, K": 0.35}, height=500)
    target_kw = np.full(len(world.slots), np.nan)
    target_kw[event.slots(record.request.shed_minutes)] = record.baseline_kw - record.request.slot_kw
    inside_k = -np.array([home.outside_band_k for home in event.steered if np.isfinite(home.outside_band_k).all()])
    for row, trace in (
        (1, _steps(world, "left to thermostats", event.units_kw(event.twins), GREY)),
        (1, _steps(world, "steered", event.units_kw(event.steered), BLUE)),
        (1, _steps(world, "target", target_kw, INK, dash="dot")),
        (2, _steps(world, "median room", np.median(inside_k, axis=0), GREEN)),
        (2, _steps(world, "nearest room", inside_k.min(axis=0), VERMILION)),
    ):
        chart.add_trace(trace, row=row, col=1)
    return chart


def _fleet_chart(results: Results) -> go.Figure:
    world = results.world
    chart = _stacked_chart(world, {"fleet power, kW": 0.75, "price / kWh": 0.25}, height=480)
    for name, case in results.cases.items():
        chart.add_trace(_steps(world, name, case.fleet_kw, _CASE_COLOURS[name]), row=1, col=1)
    asked_kw = np.zeros(len(world.slots)) + np.array(results.request.target_kw or results.fleet_limit_kw)
    name = "target" if results.request.target_kw else "fleet limit"
    chart.add_trace(_steps(world, name, asked_kw, INK, dash="dot"), row=1, col=1)
    import_price, export_price = world.prices()
    chart.add_trace(_steps(world, "import price", import_price, GREEN), row=2, col=1)
    chart.add_trace(_steps(world, "export price", export_price, GREEN, dash="dot"), row=2, col=1)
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
    every = 4 if len(labels) <= SLOTS_A_DAY // 3 else every
    chart.update_xaxes(type="category", tickvals=labels[::every], ticktext=[text[:-6] for text in labels[::every]])
    return styled(chart, height)


def _labels(world: World) -> list[str]:
    edges = range(world.slots.start, world.slots.stop + 1)
    return [f"{start_of(slot).astimezone(world.zone):%d %b %H:%M %z}" for slot in edges]


def _steps(world: World, name: str, values: Floats, colour: str, dash: str = "solid") -> go.Scatter:
    line = {"color": colour, "dash": dash, "shape": "hv", "width": 1.8}
    held = np.append(values, np.nan)
    # A step ends at the next point, so each run of values needs one more.
    held = np.where(np.isnan(held), np.roll(held, 1), held).round(3)
    return go.Scatter(x=_labels(world), y=held, name=name, legendgroup=name, mode="lines", line=line)
