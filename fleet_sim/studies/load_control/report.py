"""The study as a page."""

import numpy as np
import plotly.graph_objects as go

from fleet_sim.studies.load_control import paper
from fleet_sim.studies.load_control.study import DEFAULT, GROUPS, HDDE, MARGIN, NAIVE, Study
from fleet_sim.support.page import AMBER, BLUE, GREEN, GREY, INK, VERMILION, Page, Section, Table, styled
from hearth_runtime.slots import Floats

_NAMES = {DEFAULT: "default", HDDE: "HDDE", GROUPS: "HDDE unguarded", NAIVE: "setpoints +2 K"}
_COLOURS = {DEFAULT: BLUE, HDDE: VERMILION, GROUPS: AMBER, NAIVE: GREEN}


def page(study: Study) -> Page:
    figures, search = study.figures(), study.search
    verdict = (
        f"The default offers {figures['capacity_vs_hdde']:.2f} times HDDE's capacity, misses its instructions by "
        f"{figures['tracking_error']:.2%} against {figures[HDDE]['tracking_error']:.2%}, and is "
        f"{figures['speed_vs_hdde']:,.0f} times as fast. Homes over the PPD limit: {figures['homes_over_limit']}."
    )
    return Page(
        "Load control",
        f"{figures['homes']:,} homes of four aggregators, 13:00 to 15:00, seed {study.seed}. "
        f"HDDE has {search.population} individuals and {search.generations} generations",
        verdict,
        _table(study),
        "kWh is the capacity below the baseline. Idle kWh counts it as the paper does: the rated power of every idle "
        "unit. Over PPD counts the homes that pass the limit in any minute; the paper looked once, at one aggregator. "
        "Unguarded, HDDE holds only each group's mean comfort, as in the paper. The error is each aggregator's mean by "
        "the minute, and the time is the processor's for stages 1 and 3.",
        [_capacity(study), _clearing(study), _power(study), _comfort(study)],
        f"After {paper.CREDIT}.",
    )


def _table(study: Study) -> Table:
    rows = []
    for method, name in _NAMES.items():
        one = study.figures_of(method)
        energies = (f"{one[key]:,.0f}" if key in one else "" for key in ("capacity_kwh", "papers_count_kwh"))
        rows.append((
            name, *energies, f"{one['tracking_error']:.2%}", str(one["homes_over_limit"]),
            f"{one['rebound']:.2f}", f"{one['seconds']:.1f} s" if "seconds" in one else "",
        ))  # fmt: skip
    over = f"{paper.HOMES_OVER_LIMIT}/{paper.HOMES_CHECKED}"
    rows.append(("the paper", "", f"{paper.CAPACITY_KW.sum() / 4:,.0f}", "", over, "", ""))
    return Table(("method", "kWh", "idle kWh", "error", "over PPD", "rebound", "time"), rows)


def _clock(minutes: int, step: int) -> list[str]:
    return [f"{paper.START_HOUR + minute // 60}:{minute % 60:02}" for minute in range(0, minutes, step)]


def _bars(name: str, kw: Floats, colour: str) -> go.Bar:
    return go.Bar(x=_clock(paper.SHED_MINUTES, paper.SLOT_MINUTES), y=kw.round(1), name=name, marker_color=colour)


def _capacity(study: Study) -> Section:
    bars = [_bars(_NAMES[method], study.capacity_kw(method), _COLOURS[method]) for method in study.capacities]
    chart = styled(go.Figure(bars), 300).update_yaxes(title_text="capacity, kW")
    note = (
        "The most that each method can shed, below what thermostats would draw. Rooms warm to their limit early, "
        "and from then on only the smaller loss through warmer walls is saved."
    )
    return Section("capacity", "Stage 1: capacity", note, chart)


def _clearing(study: Study) -> Section:
    accepted_kw = study.clearing.accepted_kw.reshape(len(paper.AGGREGATORS), -1, len(study.need_kw)).sum(axis=1)
    colours = BLUE, GREEN, AMBER, GREY
    chart = go.Figure([_bars(*aggregator) for aggregator in zip(paper.AGGREGATORS, accepted_kw, colours, strict=True)])
    chart.add_scatter(
        x=chart.data[0].x, y=study.need_kw.round(1), name="need, with its price / kWh", mode="markers+text",
        text=[f"{price:.3f}" for price in study.clearing.price], textposition="top center", marker_color=INK,
        cliponaxis=False,
    )  # fmt: skip
    styled(chart, 320).update_layout(barmode="stack").update_yaxes(title_text="instructed, kW")
    note = f"Each aggregator bids {MARGIN:.0%} of what both methods found, in four steps. The cheapest are taken."
    return Section("clearing", "Stage 2: clearing", note, chart)


def _power(study: Study) -> Section:
    baseline_kw, chart = study.total(DEFAULT, "baseline_kw"), go.Figure()
    times = _clock(len(baseline_kw), 1)

    def draw(name: str, kw: Floats, colour: str, dash: str = "solid") -> None:
        line = {"color": colour, "dash": dash, "width": 1.6, "shape": "hv"}
        chart.add_scatter(x=times, y=kw.round(1), name=name, line=line)

    for method in NAIVE, HDDE, DEFAULT:
        draw(_NAMES[method], study.total(method, "power_kw"), _COLOURS[method])
    draw("baseline", baseline_kw, GREY)
    draw("target", baseline_kw - study.total(DEFAULT, "asked_kw"), INK, "dot")
    styled(chart, 420).update_xaxes(tickvals=times[::30]).update_yaxes(title_text="kW", rangemode="tozero")
    note = "Both methods follow the same instructions, and cap the recovery."
    return Section("power", "Stage 3: the fleet's power", note, chart)


def _comfort(study: Study) -> Section:
    chart = go.Figure()
    for method, name in _NAMES.items():
        chart.add_scatter(y=np.sort(study.highest_ppd(method)).round(2), name=name, line_color=_COLOURS[method])
    line = {"color": INK, "dash": "dot", "width": 1}
    chart.add_hline(paper.PPD_LIMIT, line=line, annotation_text="limit", annotation_position="top left")
    styled(chart, 340).update_xaxes(title_text="homes").update_yaxes(title_text="PPD, %", rangemode="tozero")
    return Section("comfort", "Comfort", "Each home's highest PPD, sorted.", chart)
