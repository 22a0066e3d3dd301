"""An assessment as a page for a community's board."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np
import plotly.graph_objects as go

from fleet_sim.assessment.assess import Assessment
from fleet_sim.assessment.community import Community
from fleet_sim.assessment.outcomes import ROUNDING_KW, Outcome
from fleet_sim.assessment.replay import CASES
from fleet_sim.support.page import CASE_COLOURS, INK, Page, Section, Table, styled
from hearth_runtime.slots import Floats
from hearth_runtime.web.pages import count_of, number

_MOST_CHARTS, _WHOLE_YEAR_DAYS = 6, 350
_CASES_NOTE = (
    "Uncontrolled: each battery only serves its own home. Alone: each home has a gateway that follows "
    "the price. Coordinated: an aggregator also steers them toward the limits. Bills are for energy, without standing "
    "charges or the cost of a gateway. Curtailed energy is PV that was turned down, for a limit or a negative price."
)
_STRAIN = "hours over a limit", "curtailed kWh"


def page(assessment: Assessment) -> Page:
    community, portfolio = assessment.community, assessment.community.portfolio
    first, end = community.time_of(community.first_counted), community.time_of(community.steps.count)
    days, last = round(community.counted_hours / 24), end - timedelta(seconds=1)
    subject = (
        f"{count_of(len(community.members), 'home')}, replayed from their meters for {count_of(days, 'day')} from "
        f"{first:%Y-%m-%d} to {last:%Y-%m-%d}. Hours and kWh are for those days."
    )
    if days < _WHOLE_YEAR_DAYS:
        subject += " Yearly bills are scaled up from them, and so leave out the other seasons."
    rows = [
        (case, _yearly(community, outcome.bills.sum()), *_peaks(outcome.fleet_kw), *_strain(outcome))
        for case, outcome in assessment.cases.items()
    ]
    table = Table(("case", f"yearly bills{_currency(community)}", "peak import kW", "peak export kW", *_STRAIN), rows)
    sections = [
        *_faults(assessment),
        *_groups(assessment),
        *_more(assessment),
        *_days(assessment),
        _members(assessment),
    ]
    return Page(portfolio.title, subject, _verdict(assessment), table, _CASES_NOTE, sections, portfolio.credit)


def _currency(community: Community, lead: str = ", ") -> str:
    return lead + currency if (currency := community.portfolio.tariff.currency) else ""


def _yearly(community: Community, amount: float) -> str:
    return number(amount * community.to_a_year, 0)


def _peaks(power_kw: Floats) -> tuple[str, str]:
    return number(power_kw.max(initial=0), 1), number((-power_kw).max(initial=0), 1)


def _hours(hours: float) -> str:
    return number(hours, 0 if hours == round(hours) else 2)


def _strain(outcome: Outcome) -> tuple[str, str]:
    return _hours(outcome.hours_over_any), number(outcome.curtailed_kwh.sum(), 0)


def _limited(community: Community) -> list[int]:
    counted = community.counted
    return np.flatnonzero(np.isfinite([counted.import_limit_kw, counted.export_limit_kw]).any(axis=(0, 1))).tolist()


def _verdict(assessment: Assessment) -> str:
    community, (plain, alone, coordinated) = assessment.community, (assessment.cases[case] for case in CASES)

    def money(amount: float) -> str:
        return _yearly(community, amount) + _currency(community, " ")

    def saving(outcome: Outcome) -> str:
        if abs(saved := plain.bills.sum() - outcome.bills.sum()) * community.to_a_year < 0.5:
            return "pay the same as without gateways"
        return f"save {money(saved)} a year" if saved > 0 else f"pay {money(-saved)} a year more"

    def strain(outcome: Outcome) -> str:
        if not (hours := outcome.hours_over_any):
            return "every limit holds"
        return f"a limit is passed for {_hours(hours)} hour{'' if hours == 1 else 's'}"

    if not _limited(community):
        return f"With a gateway each, the members together {saving(alone)}. No limit is given, so none is coordinated."
    words = (
        f"Without gateways, {strain(plain)}. With a gateway each, the members together {saving(alone)}, and "
        f"{strain(alone)}. Coordinated, they {saving(coordinated)}, and {strain(coordinated)}."
    )
    if (repayment := assessment.repayments.sum()) * community.to_a_year >= 0.5:
        words += f" Repaying the members who lose by coordination would take {money(repayment)} a year."
    return words


def _faults(assessment: Assessment) -> Iterator[Section]:
    if warnings := list(assessment.warnings()):
        is_missing = assessment.community.left_out or assessment.community.group_faults
        note = "Load that is left out is missing from its groups, which then seem to have more room."
        lines = [f"{each[0].upper()}{each[1:].rstrip('.')}." for each in warnings]
        yield Section("data", "Doubts about the data", note if is_missing else "", lines=lines)


def _groups(assessment: Assessment) -> Iterator[Section]:
    community, cases, rows = assessment.community, assessment.cases, []
    names, counted = community.network.names, community.counted
    hours_over = {case: outcome.hours_over for case, outcome in cases.items()}
    for at in (at for at, name in enumerate(names) if name in community.portfolio.groups):
        limits = [_limit(side[:, at]) for side in (counted.import_limit_kw, counted.export_limit_kw)]
        for case, outcome in cases.items():
            (peak_in, peak_out), (hours_in, hours_out) = _peaks(outcome.groups_kw[:, at]), hours_over[case][:, at]
            label, limit_in, limit_out = (names[at], *limits) if case == CASES[0] else ("", "", "")
            rows.append((label, case, limit_in, peak_in, _hours(hours_in), limit_out, peak_out, _hours(hours_out)))
    headings = "group", "case", "import limit kW", "peak kW", "hours over", "export limit kW", "peak kW", "hours over"
    note = f"A peak is the highest mean of {60 * community.steps.hours:g} minutes. For a moment, power can be higher."
    if rows:
        lines = list(_misses(assessment))
        yield Section("groups", "Transformers and feeders", note, table=Table(headings, rows), lines=lines)


def _limit(limits_kw: Floats) -> str:
    low_kw, high_kw = limits_kw.min(), limits_kw.max()
    if low_kw == high_kw:
        return number(low_kw, 1) if np.isfinite(low_kw) else "none"
    return f"{number(low_kw, 1)} to {number(high_kw, 1)}" if np.isfinite(high_kw) else f"{number(low_kw, 1)} at times"


def _misses(assessment: Assessment) -> Iterator[str]:
    alone_kw, over_kw = (assessment.cases[case].excess_kw.max(axis=1).clip(0) for case in CASES[1:])
    for at, side in np.argwhere(over_kw.T > ROUNDING_KW).tolist():
        yield (
            f"Even coordinated, {assessment.community.network.names[at]} passes its {('import', 'export')[side]} limit "
            f"by up to {number(over_kw[side, at], 2)} kW, against {number(alone_kw[side, at], 2)} kW with homes alone."
        )


def _days(assessment: Assessment) -> Iterator[Section]:
    """Of the groups that come closest to a limit, or of the whole fleet where there is none."""
    community, outcomes = assessment.community, assessment.cases.values()
    shares = np.max([each.worst_shares for each in outcomes], axis=0)
    excess_kw = np.max([each.excess_kw.max(axis=0) for each in outcomes], axis=0)
    for at in sorted(_limited(community), key=lambda at: -shares[at])[:_MOST_CHARTS] or [0]:
        strain_kw = excess_kw[:, at]
        if not np.isfinite(strain_kw).any():
            strain_kw = np.abs([each.groups_kw[:, at] for each in outcomes]).max(axis=0)
        heading = f"The hardest day of {community.network.names[at] if at else 'the whole fleet'}"
        chart = _day_chart(assessment, at, int(strain_kw.argmax()))
        yield Section(f"group-{at}", heading, "Import is above zero, and export below.", chart)


def _day_chart(assessment: Assessment, group: int, worst_step: int) -> go.Figure:
    community, chart = assessment.community, go.Figure()
    counted, half_day = community.counted, community.steps.a_day // 2
    steps = np.arange(max(worst_step - half_day, 0), min(worst_step + half_day + 1, len(counted.import_price)))
    labels = [f"{community.time_of(community.first_counted + step):%d %b %H:%M %z}" for step in steps.tolist()]
    lines = [
        (str(case), each.groups_kw[:, group], CASE_COLOURS[case], "solid") for case, each in assessment.cases.items()
    ]
    lines += [("import limit", counted.import_limit_kw[:, group], INK, "dot")]
    lines += [("export limit", -counted.export_limit_kw[:, group], INK, "dash")]
    for name, power_kw, colour, dash in lines:
        if (is_shown := np.isfinite(power_kw[steps])).any():
            line = {"color": colour, "dash": dash, "shape": "hv", "width": 1.8}
            shown_kw = np.where(is_shown, power_kw[steps], np.nan).astype(float).round(2)
            chart.add_scatter(x=labels, y=shown_kw, name=name, mode="lines", line=line)
    ticks = labels[:: half_day // 2]
    chart.update_xaxes(type="category", tickvals=ticks, ticktext=[text[:-6] for text in ticks])
    return styled(chart.update_yaxes(title_text="kW"), 300)


def _more(assessment: Assessment) -> Iterator[Section]:
    if not assessment.more:
        return
    community, rows = assessment.community, []
    variants = [(f"{each.label} in {count_of(each.homes, 'home')}", cases) for each, cases in assessment.more]
    for label, cases in ("nothing", assessment.cases), *variants:
        for case, outcome in cases.items():
            change = (outcome.bills.sum() - assessment.cases[case].bills.sum()) * community.to_a_year
            shown = "" if cases is assessment.cases else f"{'+' if change >= 0.5 else ''}{number(change, 0)}"
            rows.append((label if case == CASES[0] else "", case, shown, _most_loaded(outcome), *_strain(outcome)))
    headings = "added", "case", f"yearly bills{_currency(community)}", "nearest its limit", *_STRAIN
    note = (
        "Each change in bills is against the same case with nothing added. It leaves out the purchase, and the fuel "
        "that is no longer bought."
    )
    lines = [each.assumptions for each, _ in assessment.more]
    yield Section("more", "What more equipment would change", note, table=Table(headings, rows), lines=lines)


def _most_loaded(outcome: Outcome) -> str:
    if not (limited := _limited(outcome.community)):
        return "no limit"
    shares = outcome.worst_shares
    name = outcome.community.network.names[at := max(limited, key=lambda at: shares[at])]
    return f"{name}, {shares[at]:.0%}" if np.isfinite(shares[at]) else f"{name}, over 0 kW"


def _members(assessment: Assessment) -> Section:
    community, cases, repayments = assessment.community, assessment.cases, assessment.repayments
    rows = [
        (
            member.name,
            member.group,
            *(_yearly(community, outcome.bills[at]) for outcome in cases.values()),
            _yearly(community, repayments[at]),
            number(cases["coordinated"].curtailed_kwh[at], 0),
        )
        for at, member in enumerate(community.members)
    ]
    note = (
        f"Yearly bills{_currency(community, ' in ')}. Below zero, the member is paid. A repayment would bring the "
        "coordinated bill down to that of the home alone. Curtailed energy is that of the coordinated case."
    )
    headings = "home", "group", *cases, "repayment", "curtailed kWh"
    return Section("members", "Each member", note, table=Table(headings, rows))
