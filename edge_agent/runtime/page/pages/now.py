"""The first page."""

from starlette.exceptions import HTTPException
from starlette.responses import Response

from edge_agent.runtime.page import changes
from edge_agent.runtime.page.exchange import Car
from edge_agent.runtime.page.visit import Routes, Visit


async def now(visit: Visit) -> Response:
    return visit.render("now.html", Car=Car, view=visit.view)


async def charge_now(visit: Visit) -> Response:
    name, on, view = visit.form.get("device", ""), "undo" not in visit.form, visit.view
    if name not in view.cars:
        raise HTTPException(400, "The home has no such car.")
    if on and (view.cars[name] not in (Car.PLANNED, Car.HURRIED) or not view.controls.steers):
        raise HTTPException(409, "The car is not plugged in, has its charge, or is not steered just now.")
    await visit.hand_in(changes.charge_now(name, on))
    return visit.redirect()


async def leave_out(visit: Visit) -> Response:
    await visit.hand_in(changes.take_part if "undo" in visit.form else changes.leave_out_today(visit.view.home.zone))
    return visit.redirect()


ROUTES: Routes = ("GET", "", now), ("POST", "charge-now", charge_now), ("POST", "leave-out", leave_out)
