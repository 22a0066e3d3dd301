"""The study as a page."""

import numpy as np
import plotly.graph_objects as go

from fleet_sim.studies.incentives.live.study import EVENT, QUIET_DAYS, Study
from fleet_sim.support.page import AMBER, BLUE, GREY, Page, Section, Table, styled
from hearth_runtime.slots import SLOT_HOURS, SLOTS_A_DAY


def page(study: Study) -> Page:
    figures = study.figures()
    rows = [
        (home, f"{party.pledged_kw:.2f}", f"{kw:.2f}", f"{party.pledge.cost:.4f}", f"{booked:f}", f"{owed:.4f}")
        for (home, party), kw, booked, owed in zip(
            study.parties.items(), study.reduction_kw, study.booked, study.owed, strict=True
        )
        if party.pledge and party.pledge.status == "accepted"
    ]
    return Page(
        "From offer to statement",
        f"{figures['homes']} homes over MQTT, with a target of {figures['target_kw']:g} kW, seed {study.seed}",
        f"After round {figures['rounds']}, {figures['accepted']} homes pledged {figures['pledged_kw']:.1f} kW, and "
        f"delivered {figures['delivered_kw']:.1f}. The ledger owes them {figures['ledger_total']:.4f}, and a sum made "
        f"from their own readings gives {figures['independent_total']:.4f}.",
        Table(("home", "last pledge kW", "delivered kW", "its cost", "ledger", "from readings"), rows),
        f"Of the pledges, {figures['moved_kw']:.1f} kW is what the homes would not have done anyway. The baseline is "
        f"10-in-10, on the {QUIET_DAYS} days before.",
        [Section("day", "The day of the event", "All homes together.", _day_chart(study))],
    )


def _day_chart(study: Study) -> go.Figure:
    chart, hours, fleet_kw = go.Figure(), np.arange(SLOTS_A_DAY) * SLOT_HOURS, study.grid_kw.sum(axis=0)
    usual_kw = fleet_kw[:QUIET_DAYS].mean(axis=0)
    chart.add_scatter(x=hours, y=usual_kw, name="the days before", line={"color": GREY, "shape": "hv"})
    chart.add_scatter(x=hours, y=fleet_kw[-1], name="this day", line={"color": BLUE, "shape": "hv"})
    chart.add_vrect(
        hours[EVENT.start], hours[EVENT.stop], fillcolor=AMBER, opacity=0.15, line_width=0, annotation_text="event"
    )
    return styled(chart.update_xaxes(title_text="hour", dtick=3).update_yaxes(title_text="net import, kW"), 400)
