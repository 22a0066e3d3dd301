"""The comfort settings."""

from starlette.exceptions import HTTPException
from starlette.responses import Response

from edge_agent.runtime.page import changes
from edge_agent.runtime.page.comfort_form import ComfortForm
from edge_agent.runtime.page.exchange import View
from edge_agent.runtime.page.visit import Routes, Visit


async def comfort(visit: Visit) -> Response:
    return visit.render(
        "comfort.html", forms=_forms(visit.view).values(), saved=visit.request.query_params.get("saved")
    )


async def set_comfort(visit: Visit) -> Response:
    forms, form = _forms(visit.view), visit.form
    if (filled := forms.get(form.get("device", ""))) is None:
        raise HTTPException(400, "The home has no such device.")
    chosen = None if "reset" in form else filled.read(form)
    if filled.errors:
        return visit.render("comfort.html", 422, forms=forms.values(), saved=None)
    is_done = await visit.hand_in(changes.set_comfort(filled.name, chosen))
    return visit.redirect(f"comfort?saved={filled.prefix}#{filled.prefix}form" if is_done else "")


def _forms(view: View) -> dict[str, ComfortForm]:
    return {
        name: ComfortForm(name, device, f"d{at}-", view.controls.comfort.get(name))
        for at, (name, device) in enumerate(view.home.devices.items())
        if device.comfort_settings()
    }


ROUTES: Routes = ("GET", "comfort", comfort), ("POST", "comfort", set_comfort)
