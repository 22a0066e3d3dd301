"""What happened on any day."""

from datetime import date, timedelta
from urllib.parse import urlencode

from fastapi import APIRouter, HTTPException, Response

from aggregator.fleet.groups import FLEET
from aggregator.programs.forms import WHOLE_FORM
from aggregator.web.api.history import history_file, history_of
from aggregator.web.console import charts
from aggregator.web.console.visit import Viewer
from hearth_runtime.errors import InputError

pages = APIRouter()


@pages.get("/history")
def show_history(visit: Viewer, day: str = "", group: str = FLEET, home: str = "") -> Response:
    console, typed = visit.console, {"day": day, "group": group, "home": (home := home.strip().lower())}
    zone, now = console.aggregator.market.zone, console.clock()
    try:
        found = history_of(console.aggregator, console.events, console.results, now, _day(day), group, home or None)
    except HTTPException as error:
        return visit.page("history.html", 404, history=None, typed=typed, errors={"home": error.detail})
    except InputError as error:
        field, _, cause = str(error).partition(": ")
        errors = {"day": cause} if field == "day" else {WHOLE_FORM: str(error)}
        return visit.page("history.html", 422, history=None, typed=typed, errors=errors)
    subject = {"home": home} if home else {"group": group}
    before, shown, after = (urlencode(subject | {"day": found.day + timedelta(ahead)}) for ahead in (-1, 0, 1))
    return visit.page(
        "history.html",
        history=found,
        typed=typed | {"day": found.day.isoformat()},
        power=charts.history_chart(found, zone, now),
        queries={"before": before, "shown": shown, "after": after},
    )


@pages.get("/history.csv")
def export_history(visit: Viewer, day: str = "", group: str = FLEET, home: str | None = None) -> Response:
    console = visit.console
    return history_file(console.aggregator, console.events, console.results, console.clock(), _day(day), group, home)


def _day(typed: str) -> date | None:
    try:
        return date.fromisoformat(typed) if typed else None
    except ValueError:
        raise InputError("day: write it like 2026-03-01") from None
