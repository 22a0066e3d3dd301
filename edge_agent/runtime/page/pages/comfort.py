"""The comfort settings."""

from starlette.exceptions import HTTPException
from starlette.responses import Response

from edge_agent.devices.capabilities import Unsafe
from edge_agent.runtime.page import changes
from edge_agent.runtime.page.comfort_form import ComfortForm
from edge_agent.runtime.page.exchange import View
from edge_agent.runtime.page.visit import Routes, Visit
from hearth_runtime.phrases import phrase


async def comfort(visit: Visit) -> Response:
    return visit.render("comfort.html", forms=_forms(visit.view).values(), saved="saved" in visit.request.query_params)


async def set_comfort(visit: Visit) -> Response:
    view, edits = visit.view, dict[str, dict[str, float] | None]()
    for name, form in (forms := _forms(view)).items():
        if name == visit.form.get("reset"):
            edits[name] = None
        elif values := form.read(visit.form):
            edits[name] = values
    if any(form.errors for form in forms.values()):
        return visit.render("comfort.html", 422, forms=forms.values(), saved=False)
    try:
        is_done = await visit.hand_in(changes.set_comfort(view.home, edits))
    except Unsafe:
        raise HTTPException(
            409, phrase("That does not fit what someone else has just set. Nothing was saved.")
        ) from None
    return visit.redirect("comfort?saved" if is_done else "comfort")


def _forms(view: View) -> dict[str, ComfortForm]:
    return {
        name: ComfortForm(name, device, f"d{at}-", view.controls.comfort.get(name))
        for at, (name, device) in enumerate(view.home.devices.items())
        if device.comfort_settings()
    }


ROUTES: Routes = ("GET", "comfort", comfort), ("POST", "comfort", set_comfort)
