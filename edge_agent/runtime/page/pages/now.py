"""The first page: whether all is well, what is happening, and the resident's wishes."""

from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.responses import Response

from edge_agent.home.wishes import devices_for
from edge_agent.runtime.page import changes
from edge_agent.runtime.page.household import doing, flow
from edge_agent.runtime.page.visit import Routes, Visit
from edge_agent.runtime.wishes.request import WishRequest
from hearth_runtime.errors import InputError
from hearth_runtime.phrases import phrase


async def now(visit: Visit) -> Response:
    return _render(visit)


async def wish(visit: Visit) -> Response:
    form = visit.form
    when = f"{form['day']} {form.get('when', '')}" if form.get("day") else form.get("when", "")
    try:
        request = WishRequest.model_validate(form | {"when": when, "ends": "end" in form})
    except ValidationError:
        raise HTTPException(400, phrase("That is no wish that can be asked for.")) from None
    if form.get("day") == "":
        return _render(visit, phrase("Choose the day on which you return."))
    try:
        await visit.hand_in(changes.pause if (request.kind, when) == ("pause", "open") else request)
    except InputError as error:
        return _render(visit, str(error))
    return visit.redirect()


async def turn_on(visit: Visit) -> Response:
    await visit.hand_in(changes.turn_control_on)
    return visit.redirect()


async def leave_out(visit: Visit) -> Response:
    await visit.hand_in(changes.take_part if "undo" in visit.form else changes.leave_out_today(visit.view.home.zone))
    return visit.redirect()


def _render(visit: Visit, refusal: str = "") -> Response:
    view = visit.view
    return visit.render(
        "now.html",
        422 if refusal else 200,
        path="",
        flow=flow(view),
        doing=doing,
        devices_for=lambda kind: devices_for(view.home, kind),
        refusal=refusal,
        typed=visit.form,
    )


ROUTES: Routes = (
    ("GET", "", now),
    ("POST", "wish", wish),
    ("POST", "turn-on", turn_on),
    ("POST", "leave-out", leave_out),
)
