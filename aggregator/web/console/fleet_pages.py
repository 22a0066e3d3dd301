"""The overview, the homes, the models, and the button that releases every home."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from aggregator.fleet.groups import FLEET
from aggregator.programs.forms import Form
from aggregator.web.api import homes, membership
from aggregator.web.api.models import models_of
from aggregator.web.api.overview import PAST_SLOTS, overview
from aggregator.web.console import charts
from aggregator.web.console.visit import Operator, Viewer, Visit, go_to
from hearth_runtime.errors import InputError
from protocol.transport.topics import checked_name

pages = APIRouter()
HOMES_A_PAGE = 50


@pages.get("/")
def show_overview(visit: Viewer) -> Response:
    console, zone = visit.console, visit.console.aggregator.market.zone
    fleet = overview(console.aggregator, console.events, now := console.clock())
    spans = [span for event in fleet.events if event.kind != "limit" for span in event.spans]
    return visit.page(
        "overview.html",
        fleet=fleet,
        present=PAST_SLOTS,
        power=charts.power_chart(fleet.power, zone, now, *spans),
        flexibility=charts.flexibility_chart(fleet.flexibility, zone),
        trial_command=visit.console.aggregator.trial_command,
    )


@pages.get("/homes")
def show_homes(
    visit: Viewer, search: str = "", show: homes.Show = "all", skip: Annotated[int, Query(ge=0)] = 0, group: str = FLEET
) -> Response:
    aggregator = visit.console.aggregator
    found = homes.find_homes(aggregator, visit.console.clock(), search, show, skip, HOMES_A_PAGE, group)
    asked: dict[str, Any] = {"search": search, "show": show, "skip": skip, "group": group, "step": HOMES_A_PAGE}
    return visit.page(
        "homes.html",
        found=found,
        is_empty=not len(aggregator.fleet),
        trial_command=visit.console.aggregator.trial_command,
        **asked,
    )


@pages.get("/homes/{name}")
def show_home(visit: Viewer, name: str) -> Response:
    return _home_page(visit, name)


@pages.post("/homes/{name}/revoke")
def revoke(visit: Operator, name: str) -> Response:
    aggregator = visit.console.aggregator
    if not membership.revoke(aggregator, name, visit.console.clock()).broker_told:
        return visit.page("fault.html", cause="the home is revoked, but Mosquitto could not be told. Reload it")
    return go_to(f"/homes/{name}" if aggregator.fleet.get(name) else "/invite")


@pages.post("/homes/{name}/readmit")
def readmit(visit: Operator, name: str) -> Response:
    form = Form(visit.form)
    if (asked := form.build(membership.Admission, max_kw=form.read("max_kw", is_needed=False))) is None:
        return _home_page(visit, name, 422, errors=form.errors)
    membership.readmit(visit.console.aggregator, name, asked, visit.console.clock())
    return go_to(f"/homes/{name}")


@pages.get("/invite")
def invite_form(visit: Operator) -> Response:
    return _invite_page(visit)


@pages.post("/invite")
def invite(visit: Operator) -> Response:
    form = Form(visit.form)
    given = {name: form.read(name, is_needed=False) for name in ("hours", "max_kw")}
    given["group"] = form.read("group", str, is_needed=False)
    if asked := form.build(
        membership.Invite, home=form.read("home", checked_name), replace="replace" in visit.form, **given
    ):
        try:
            return _invite_page(visit, made=membership.invite(visit.console.aggregator, asked), typed={})
        except InputError as error:
            form.errors["home"] = str(error)
    return _invite_page(visit, 422, errors=form.errors)


@pages.post("/invite/withdraw")
def withdraw(visit: Operator) -> Response:
    name, effect = visit.form.get("name", ""), "Nobody can join with it any more. A gateway that has joined stays."
    if question := visit.question(f"Withdraw the invitation of {name}?", effect, "Withdraw it", "/invite"):
        return question
    membership.withdraw(visit.console.aggregator, name)
    return go_to("/invite")


@pages.get("/models")
def show_models(visit: Viewer) -> Response:
    return visit.page("models.html", models=models_of(visit.console.aggregator))


@pages.get("/release")
def release_form(visit: Operator) -> Response:
    return visit.page("release.html", events=visit.console.events.open())


@pages.post("/release")
def release(visit: Operator) -> Response:
    visit.console.events.release_all()
    return go_to("/")


@pages.post("/resume")
def resume(visit: Operator) -> Response:
    visit.console.events.resume(visit.form.get("since"))
    return go_to("/")


def _home_page(visit: Visit, name: str, status: int = 200, **values: Any) -> Response:
    aggregator, now = visit.console.aggregator, visit.console.clock()
    home = homes.detail_of(aggregator, visit.console.events, name, now)
    power, is_trial = charts.home_chart(home, aggregator.market.zone, now), bool(aggregator.trial_command)
    return visit.page("home.html", status, home=home, power=power, is_trial=is_trial, **values)


def _invite_page(visit: Visit, status: int = 200, **values: Any) -> Response:
    shown = {"invitations": membership.open_invitations(visit.console.aggregator), "made": None}
    return visit.page("invite.html", status, trial_command=visit.console.aggregator.trial_command, **shown | values)
