"""Puts the pages behind the sign-in."""

from collections.abc import Awaitable, Callable
from pathlib import Path

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Mount, Route

from edge_agent.runtime.page import restarting
from edge_agent.runtime.page.pages import (
    check,
    comfort,
    history,
    money,
    notices,
    now,
    plan,
    set_up,
    settings,
    sharing,
    sign_in,
)
from edge_agent.runtime.page.visit import Handler, NoGateway, Site, Visit
from hearth_runtime.phrases import phrase
from hearth_runtime.web.pages import Hardened, static_files

ROUTES = (
    *now.ROUTES,
    *plan.ROUTES,
    *history.ROUTES,
    *money.ROUTES,
    *notices.ROUTES,
    *comfort.ROUTES,
    *set_up.ROUTES,
    *check.ROUTES,
    *settings.ROUTES,
    *restarting.ROUTES,
    *sharing.ROUTES,
    *sign_in.ROUTES,
)
_NOT_FOUND = {404: phrase("There is no such page."), 405: phrase("That cannot be done from here.")}


def page_app(site: Site) -> Starlette:
    def guarded(handler: Handler) -> Callable[[Request], Awaitable[Response]]:
        async def endpoint(request: Request) -> Response:
            if not site.access.admits(request):
                return Visit(site, request).redirect("sign-in")
            visit = Visit(site, request, await site.access.form(request) if request.method == "POST" else {})
            try:
                return await handler(visit)
            except NoGateway:
                return _without_gateway(visit)

        return endpoint

    async def signing_in(request: Request) -> Response:
        return await sign_in.sign_in(Visit(site, request))

    async def refusal(request: Request, error: Exception) -> Response:
        assert isinstance(error, HTTPException)
        words = _NOT_FOUND.get(error.status_code, error.detail)
        return Visit(site, request).render(
            "refusal.html", error.status_code, title=phrase("That did not work"), words=words
        )

    return Starlette(
        routes=[
            *(Route(f"/{path}", guarded(handler), methods=[method]) for method, path, handler in ROUTES),
            Route("/sign-in", signing_in, methods=["GET", "POST"]),
            Mount("/static", static_files(Path(__file__).with_name("static"))),
        ],
        middleware=[Middleware(Hardened, is_framed=site.access.is_behind_ingress)],
        exception_handlers={HTTPException: refusal},
    )


def _without_gateway(visit: Visit) -> Response:
    if visit.site.home_file and not visit.site.home_file.exists():
        return visit.redirect("set-up")
    if visit.site.exchange.fault:
        return visit.redirect("settings")
    words = phrase("The gateway is starting. Try again in a moment.")
    return visit.render("refusal.html", 503, {"Refresh": "3; url=./"}, title=phrase("Starting"), words=words)
