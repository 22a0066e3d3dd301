"""An event from its form, through its preview and its course, to its settlement."""

from typing import Annotated, Any

from fastapi import APIRouter, Path, Query, Response
from pydantic import BaseModel

from aggregator.programs.events import NO_ID
from aggregator.programs.forms import WHOLE_FORM, Form
from aggregator.programs.preview_log import PreviewLog
from aggregator.programs.registry import PROGRAMMES
from aggregator.web.api.events import settled_kwh, settlement_file, settlement_of
from aggregator.web.api.openadr import openadr_view
from aggregator.web.api.results import result_of
from aggregator.web.console import charts, preview_key
from aggregator.web.console.visit import Operator, Viewer, Visit, go_to
from hearth_runtime.errors import InputError
from hearth_runtime.slots import SLOT, SLOTS_A_DAY, slot_of

pages = APIRouter()
FORMS = {name: form for each in PROGRAMMES for name, form in each.forms.items()}
_PROGRAMME_OF_FORM = {name: each.programme.name for each in PROGRAMMES for name in each.forms}
Kind = Annotated[str, Path(pattern=f"^({'|'.join(FORMS)})$")]
EVENTS_A_PAGE, _SHOWN_PAYMENTS, _SLOTS_AFTER = 30, 15, 16
_FIELD_OF_REFUSAL = {"there is no group": "group"} | dict.fromkeys(("released", "shed nothing"), WHOLE_FORM)
"""Any other refusal is of the time."""
_CHANGED = "Nothing has started, since you changed the values after the preview. Check this one, and confirm it."
_STALE = "Nothing has started, since the preview was out of date. Check this one, and confirm it."


@pages.get("/events")
def show_events(visit: Viewer, before: Annotated[int, Query(ge=1, le=NO_ID)] = NO_ID) -> Response:
    events = visit.console.events.newest(before, EVENTS_A_PAGE + 1)
    shown = visit.console.results.of(events[:EVENTS_A_PAGE])
    return visit.page("events.html", events=shown, has_more=len(events) > EVENTS_A_PAGE)


@pages.get("/plan/{kind}")
def plan_form(visit: Operator, kind: Kind) -> Response:
    return _plan_page(visit, kind, typed={field.name: field.default for field in FORMS[kind].fields})


@pages.post("/plan/{kind}")
def show_preview(visit: Operator, kind: Kind) -> Response:
    return _preview_page(visit, kind)


def _preview_page(visit: Visit, kind: Kind, why_again: str = "") -> Response:
    console, form = visit.console, Form(visit.form)
    if (request := _request(visit, kind, form)) is not None:
        try:
            found = console.events.preview(request)
        except InputError as error:
            return _refused(visit, kind, error)
        slots = slot_of(found.end or found.start + SLOTS_A_DAY * SLOT) - slot_of(found.power.start) + _SLOTS_AFTER
        zone, span = console.aggregator.market.zone, (found.start, found.end)
        power = charts.power_chart(found.power, zone, console.clock(), span, slots=slots)
        key = preview_key.new_key(FORMS[kind], visit.form, console.accounts.clock())
        held = console.aggregator.loop.call(console.aggregator.programmes.of(PreviewLog).held, kind)
        return _plan_page(visit, kind, preview=found, power=power, key=key, why_again=why_again, held=held)
    return _plan_page(visit, kind, 422, errors=form.errors)


@pages.post("/plan/{kind}/confirm")
def confirm(visit: Operator, kind: Kind) -> Response:
    key, form = visit.form.get("key", "")[:64], Form(visit.form)
    if not preview_key.is_of(key, FORMS[kind], visit.form):
        return _preview_page(visit, kind, _CHANGED)
    # A limit "from now" would be another request in the next quarter-hour, but it is the same click.
    if earlier := visit.console.events.made_with(key):
        return go_to(f"/events/{earlier}")
    # By the system's clock, since a simulated fleet's outruns its reader.
    if not preview_key.is_fresh(key, visit.console.accounts.clock()):
        return _preview_page(visit, kind, _STALE)
    if (request := _request(visit, kind, form)) is None:
        return _plan_page(visit, kind, 422, errors=form.errors)
    try:
        return go_to(f"/events/{visit.console.events.submit(request, key)}")
    except InputError as error:
        return _refused(visit, kind, error)


@pages.get("/events/{event_id}")
def show_event(visit: Viewer, event_id: int) -> Response:
    console, aggregator = visit.console, visit.console.aggregator
    settled = settlement_of(aggregator, console.events, event_id, _SHOWN_PAYMENTS)
    event = console.events.progress(event_id, settled_kwh(settled))
    power = charts.power_chart(event.power, aggregator.market.zone, console.clock(), *event.spans)
    return visit.page("event.html", event=event, result=result_of(event, event, settled), settled=settled, power=power)


@pages.get("/events/{event_id}/settlement.csv")
def export_settlement(visit: Viewer, event_id: int) -> Response:
    return settlement_file(visit.console.aggregator, visit.console.events, event_id)


@pages.post("/events/{event_id}/cancel")
def cancel(visit: Operator, event_id: int) -> Response:
    visit.console.events.cancel(event_id, ends_recovery="recovery" in visit.form)
    return go_to(f"/events/{event_id}")


@pages.get("/openadr")
def show_openadr(visit: Viewer) -> Response:
    return visit.page("openadr.html", utility=openadr_view(visit.console.aggregator, visit.console.clock()))


def _request(visit: Visit, kind: Kind, form: Form) -> BaseModel | None:
    return FORMS[kind].request_of(form, visit.console.aggregator.market.zone, visit.console.clock())


def _refused(visit: Visit, kind: Kind, error: InputError) -> Response:
    field = next((field for words, field in _FIELD_OF_REFUSAL.items() if words in str(error)), "start")
    cause = visit.console.templates.filters["local_times"](str(error).removeprefix("start: "))
    return _plan_page(visit, kind, 422, errors={field: cause})


def _plan_page(visit: Visit, kind: Kind, status: int = 200, **values: Any) -> Response:
    aggregator = visit.console.aggregator
    programme = aggregator.programmes.with_events[_PROGRAMME_OF_FORM[kind]]
    shown = {"kind": kind, "kinds": FORMS, "forecast": aggregator.forecaster.latest, "preview": None, "why_again": ""}
    readiness = aggregator.loop.call(programme.readiness, visit.console.clock())
    return visit.page("plan.html", status, readiness=readiness, **shown | values)
