"""The groups and their alarms."""

from fastapi import APIRouter, Response

from aggregator.web.api import groups
from aggregator.web.console import charts
from aggregator.web.console.visit import Operator, Viewer, go_to
from protocol.messages import Time

pages = APIRouter()
ALARMS_A_PAGE = 30


@pages.get("/groups")
def show_groups(visit: Viewer, before: Time | None = None) -> Response:
    aggregator, now = visit.console.aggregator, visit.console.clock()
    alarms = groups.alarms_of(aggregator, now, before=before, limit=ALARMS_A_PAGE + len(aggregator.fleet.groups.names))
    # Alarms that begin together stay on one page, since the next page is found by time.
    shown = [each for each in alarms if each.start >= alarms[:ALARMS_A_PAGE][-1].start]
    has_more = len(alarms) > len(shown)
    return visit.page("groups.html", groups=groups.groups_of(aggregator, now), alarms=shown, has_more=has_more)


@pages.get("/groups/{name}")
def show_group(visit: Viewer, name: str) -> Response:
    aggregator, now = visit.console.aggregator, visit.console.clock()
    group = groups.detail_of(aggregator, name, now)
    return visit.page("group.html", group=group, power=charts.power_chart(group.power, aggregator.market.zone, now))


@pages.post("/homes/{name}/group")
def place(visit: Operator, name: str) -> Response:
    aggregator = visit.console.aggregator
    if aggregator.fleet.get(name):
        aggregator.loop.call(aggregator.fleet.place, {name: visit.form.get("group", "")}, visit.console.clock())
    return go_to(f"/homes/{name}")
