"""A scenario's run as a page."""

from itertools import cycle

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from edge_agent.snapshot import GRID, LOAD
from fleet_sim.runs.event import EventResult
from fleet_sim.runs.results import Results
from fleet_sim.simulation.scenario import World
from fleet_sim.support.page import AMBER, BLUE, CASE_COLOURS, GREEN, GREY, INK, VERMILION, Page, Section, Table, styled
from hearth_runtime.slots import SLOTS_A_DAY, Floats, start_of

_DEVICE_COLOURS = INK, AMBER, GREEN, "#cc79a7", "#56b4e9", "#6f42c1", "#8c564b"
_CASES_NOTE = (
    "Uncontrolled: thermostats, cars that charge on arrival, and batteries that serve self-consumption. Alone: each "
    "gateway plans against the price. Coordinated: the aggregator also holds a fleet limit or target. Cost is the "
    "homes' bills, in the prices' currency, less the charge and heat gained over the run at its lowest import price."
)
_HEADINGS = "case", "cost", "saving", "import peak kW", "at", "export peak kW", "home limits broken"


def page(results: Results) -> Page:
    scenario, home = results.world.scenario, results.world.dwellings[0].name
    home_note = "Its grid power in the three cases, and below, what its devices do when coordinated."
    sections = [
        Section(
            "fleet",
            "The fleet",
            "Net import in each quarter-hour, by the local clock. Export is negative.",
            _fleet_chart(results),
        ),
        *(
            Section(f"group-{at}", f"Behind {name}", _group_note(results, name), _group_chart(results, name))
            for at, name in enumerate(scenario.groups)
        ),
        Section("home", f"One home: {home}", home_note, _home_chart(results)),
    ]
    if results.event is not None:
        note = "The power of the units that have joined, and below, how near rooms come to the edge of their band."
        sections.insert(0, Section("event", "The shed", note, _event_chart(results.event)))
    table = Table(_HEADINGS, _table_rows(results))
    subject, verdict = _describe_run(results), _verdict(results)
    return Page(scenario.title, subject, verdict, table, _CASES_NOTE, sections, scenario.credit)


def _describe_run(results: Results) -> str:
    scenario, homes = results.world.scenario, _counted(len(results.world.dwellings), "home")
    length = _counted(scenario.hours, "hour") if scenario.hours else _counted(scenario.days, "day")
    return f"{homes}, {length} from {scenario.start} ({scenario.timezone}), seed {results.world.seed}"


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def _table_rows(results: Results) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for name, case in results.cases.items():
        saving = "" if case is results.uncontrolled else f"{results.uncontrolled.cost - case.cost:.2f}"
        peak = f"{case.peak_kw:.1f}", f"{case.peak_time:%a %H:%M}", f"{case.export_peak_kw:.1f}"
        rows.append((name, f"{case.cost:.2f}", saving, *peak, str(case.limit_violations)))
    return rows


def _verdict(results: Results) -> str:
    if results.event is not None:
        event = results.event.figures()
        comfort = f"A home left its band by {k:.2f} K" if (k := event["outside_band_k"]) else "No home left its band"
        return (
            f"Asked to shed {event['asked_kw']:.1f} kW of a capacity of {event['capacity_kw']:.1f} kW, the homes shed "
            f"{min(event['delivered_kw']):.1f} to {max(event['delivered_kw']):.1f} kW in each quarter-hour, at most "
            f"{event['worst_error']:.1%} off, while {event['dropouts']} dropped out. {comfort}."
        )
    if (target := results.target) is not None:
        return (
            f"The homes miss the target by {target['mean_error_kw']:.1f} kW on average, which is "
            f"{target['mean_error']:.1%} of its range, and by {target['worst_error_kw']:.1f} kW at worst. "
            f"Devices dispatched by learned models: {results.learned_devices}."
        )
    if (share := results.coordinated.worst_limit_share) is not None:
        idle = (
            f" {_counted(count, 'home')} accepted schedules and did nothing."
            if (count := len(results.world.idle_homes))
            else ""
        )
        return (
            f"Each chasing the price alone, the homes load a group to {results.alone.worst_limit_share:.0%} of its "
            f"limit. Coordinated, the worst quarter-hour is at {share:.0%}.{idle}"
        )
    peak_kw, limit_kw = round(results.coordinated.peak_kw, 1), round(results.fleet_limit_kw, 1)
    against = "within" if peak_kw <= limit_kw else f"{peak_kw - limit_kw:.1f} kW over"
    saving = ""
    if (kept := results.saving_kept) is not None:
        saving = f", and keep {kept:.0%} of the saving" if kept >= 0 else ", and pay more than if uncontrolled"
    return (
        f"Each chasing the price alone, the homes peak at {results.alone.peak_kw:.1f} kW. "
        f"Coordinated, they peak at {peak_kw:.1f} kW, {against} the limit of {limit_kw:.1f} kW{saving}."
    )


def _event_chart(event: EventResult) -> go.Figure:
    world, record = event.world, event.record
    chart = _stacked_chart(world, {"units, kW": 0.65, "from the edge, K": 0.35}, height=500)
    target_kw = np.full(len(world.slots), np.nan)
    target_kw[event.slots(record.request.shed_minutes)] = record.baseline_kw - record.request.slot_kw
    inside_k = -np.array([home.outside_band_k for home in event.steered if np.isfinite(home.outside_band_k).all()])
    _add_steps(chart, 1, world, "left to thermostats", event.units_kw(event.twins), GREY)
    _add_steps(chart, 1, world, "steered", event.units_kw(event.steered), BLUE)
    _add_steps(chart, 1, world, "target", target_kw, INK, dash="dot")
    _add_steps(chart, 2, world, "median room", np.median(inside_k, axis=0), GREEN)
    _add_steps(chart, 2, world, "nearest room", inside_k.min(axis=0), VERMILION)
    return chart


def _fleet_chart(results: Results) -> go.Figure:
    world = results.world
    chart = _stacked_chart(world, {"fleet power, kW": 0.75, "price / kWh": 0.25}, height=480)
    for name, case in results.cases.items():
        _add_steps(chart, 1, world, name, case.fleet_kw, CASE_COLOURS[name])
    asked_kw = np.zeros(len(world.slots)) + np.array(results.request.target_kw or results.fleet_limit_kw)
    name = "target" if results.request.target_kw else "fleet limit"
    _add_steps(chart, 1, world, name, asked_kw, INK, dash="dot")
    import_price, export_price = world.prices()
    _add_steps(chart, 2, world, "import price", import_price, GREEN)
    _add_steps(chart, 2, world, "export price", export_price, GREEN, dash="dot")
    return chart


def _group_note(results: Results, name: str) -> str:
    peaks = ((case, each.groups[name].figures()) for case, each in results.cases.items())
    return " ".join(
        f"{case.capitalize()}: up to {each['peak_kw']:.1f} kW in and {each['export_peak_kw']:.1f} kW out, and "
        f"{each['hours_over_limits']:g} hours over a limit."
        for case, each in peaks
    )


def _group_chart(results: Results, name: str) -> go.Figure:
    world, group = results.world, results.coordinated.groups[name]
    chart = _stacked_chart(world, {"power, kW": 1}, height=360)
    for case_name, case in results.cases.items():
        _add_steps(chart, 1, world, case_name, case.groups[name].grid_kw, CASE_COLOURS[case_name])
    for label, kw, dash in ("import limit", group.most_kw, "dot"), ("export limit", group.least_kw, "dash"):
        if np.isfinite(kw).any():
            _add_steps(chart, 1, world, label, np.where(np.isfinite(kw), kw, np.nan), INK, dash)
    return chart


def _home_chart(results: Results) -> go.Figure:
    world = results.world
    chart = _stacked_chart(world, {"grid, kW": 0.45, "coordinated, kW": 0.55}, height=560)
    for name, case in results.cases.items():
        _add_steps(chart, 1, world, name, case.homes[0].power_kw[GRID], CASE_COLOURS[name])
    power_kw = results.coordinated.homes[0].power_kw
    for name, colour in zip((LOAD, *world.dwellings[0].devices), cycle(_DEVICE_COLOURS)):
        _add_steps(chart, 2, world, name, power_kw[name], colour)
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


def _add_steps(
    chart: go.Figure, row: int, world: World, name: str, values: Floats, colour: str, dash: str = "solid"
) -> None:
    line = {"color": colour, "dash": dash, "shape": "hv", "width": 1.8}
    held = np.append(values, np.nan)
    # A step ends at the next point, so each run of values needs one more.
    held = np.where(np.isnan(held), np.roll(held, 1), held).round(3)
    chart.add_scatter(x=_labels(world), y=held, name=name, legendgroup=name, mode="lines", line=line, row=row, col=1)
