"""Signing in and out."""

from starlette.responses import Response

from edge_agent.runtime.page.visit import Routes, Visit


async def sign_in(visit: Visit) -> Response:
    """The one page that needs no sign-in."""
    access, request, onward, refused = visit.site.access, visit.request, visit.redirect(), None
    if access.admits(request):
        return onward
    if request.method == "POST":
        password = (await access.form(request)).get("password", "")
        if (refused := await access.sign_in(request, password, onward)) is None:
            return onward
    status, errors = (refused[0], {"password": refused[1]}) if refused else (200, {})
    return visit.render("sign_in.html", status, errors=errors)


async def sign_out(visit: Visit) -> Response:
    visit.site.access.sessions.sign_out(visit.request, response := visit.redirect("sign-in"))
    return response


ROUTES: Routes = (("POST", "sign-out", sign_out),)
