"""The page's routes. Each reads the last view, and hands what is asked for to the control loop."""

import asyncio
from collections.abc import Awaitable, Callable
from datetime import timedelta
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.routing import Mount, Route

from edge_agent.home.settings import HomeSettings
from edge_agent.runtime.page import changes
from edge_agent.runtime.page.access import Access
from edge_agent.runtime.page.charts import capitalised, plan_charts
from edge_agent.runtime.page.comfort_form import ComfortForm
from edge_agent.runtime.page.exchange import SAVINGS_DAYS, Car, Change, PageExchange, View
from edge_agent.runtime.page.sharing import shares
from hearth_runtime.web.pages import Hardened, static_files, templates

Form = dict[str, str]
Handler = Callable[[Request, View, Form], Awaitable[Response]]
_PATIENCE_SECONDS, _POLL_SECONDS = 2.0, 0.02
_LEAST_STALE_SECONDS = 30
_NOT_FOUND = {404: "There is no such page.", 405: "That cannot be done from here."}


def page_app(home: HomeSettings, exchange: PageExchange, access: Access) -> Starlette:
    pages = _Pages(home, exchange, access)
    behind_the_password: list[tuple[str, str, Handler]] = [
        ("GET", "/", pages.now),
        ("GET", "/plan", pages.plan),
        ("GET", "/money", pages.money),
        ("GET", "/comfort", pages.comfort),
        ("GET", "/sharing", pages.sharing),
        ("POST", "/comfort", pages.set_comfort),
        ("POST", "/charge-now", pages.charge_now),
        ("POST", "/leave-out", pages.leave_out),
        ("POST", "/sign-out", pages.sign_out),
    ]
    return Starlette(
        routes=[
            *(Route(path, pages.guarded(handler), methods=[method]) for method, path, handler in behind_the_password),
            Route("/sign-in", pages.sign_in, methods=["GET", "POST"]),
            Mount("/static", static_files()),
        ],
        middleware=[Middleware(Hardened)],
        exception_handlers={HTTPException: pages.refusal},
    )


class _Pages:
    def __init__(self, home: HomeSettings, exchange: PageExchange, access: Access) -> None:
        self._home, self._exchange, self._access = home, exchange, access
        self._templates = templates(
            Path(__file__).with_name("templates"),
            capitalised=capitalised,
            clock=lambda time: f"{time.astimezone(home.zone):%H:%M}",
            day=lambda time: f"{(local := time.astimezone(home.zone)):%a} {local.day} {local:%b}",
        )

    def guarded(self, handler: Handler) -> Callable[[Request], Awaitable[Response]]:
        async def endpoint(request: Request) -> Response:
            if not self._access.admits(request):
                return RedirectResponse("/sign-in", 303)
            form = await self._access.form(request) if request.method == "POST" else {}
            if (view := self._exchange.view) is None:
                starting = "The gateway is starting. Try again in a moment."
                return self._render("refusal.html", 503, {"Refresh": "3; url=/"}, title="Starting", words=starting)
            return await handler(request, view, form)

        return endpoint

    async def now(self, request: Request, view: View, _: Form) -> Response:
        return self._page(request, view, "now.html", Car=Car)

    async def plan(self, request: Request, view: View, _: Form) -> Response:
        plan = view.status.plan
        return self._page(request, view, "plan.html", charts=plan and plan_charts(view.status, plan))

    async def money(self, request: Request, view: View, _: Form) -> Response:
        entries = view.statement.entries if view.statement else ()
        latest = {(entry.programme, entry.event): entry for entry in entries}.values()
        newest_first = sorted(latest, key=lambda entry: entry.start, reverse=True)
        return self._page(request, view, "money.html", entries=newest_first, days=SAVINGS_DAYS)

    async def sharing(self, request: Request, view: View, _: Form) -> Response:
        return self._page(request, view, "sharing.html", shares=shares(self._home))

    async def comfort(self, request: Request, view: View, _: Form) -> Response:
        forms = self._comfort_forms(view).values()
        return self._page(request, view, "comfort.html", forms=forms, saved=request.query_params.get("saved"))

    async def set_comfort(self, request: Request, view: View, form: Form) -> Response:
        forms = self._comfort_forms(view)
        if (filled := forms.get(form.get("device", ""))) is None:
            raise HTTPException(400, "The home has no such device.")
        chosen = None if "reset" in form else filled.read(form)
        if filled.errors:
            return self._page(request, view, "comfort.html", 422, forms=forms.values(), saved=None)
        is_done = await self._hand_in(changes.set_comfort(filled.name, chosen))
        return RedirectResponse(f"/comfort?saved={filled.prefix}#{filled.prefix}form" if is_done else "/", 303)

    async def charge_now(self, _: Request, view: View, form: Form) -> Response:
        name, on = form.get("device", ""), "undo" not in form
        if name not in view.cars:
            raise HTTPException(400, "The home has no such car.")
        if on and (view.cars[name] not in (Car.PLANNED, Car.HURRIED) or not view.controls.steers):
            raise HTTPException(409, "The car is not plugged in, has its charge, or is not steered just now.")
        await self._hand_in(changes.charge_now(name, on))
        return RedirectResponse("/", 303)

    async def leave_out(self, _: Request, __: View, form: Form) -> Response:
        await self._hand_in(changes.take_part if "undo" in form else changes.leave_out_today(self._home.zone))
        return RedirectResponse("/", 303)

    async def sign_in(self, request: Request) -> Response:
        onward, refused = RedirectResponse("/", 303), None
        if self._access.admits(request):
            return onward
        if request.method == "POST":
            password = (await self._access.form(request)).get("password", "")
            if (refused := await self._access.sign_in(request, password, onward)) is None:
                return onward
        status, errors = (refused[0], {"password": refused[1]}) if refused else (200, {})
        return self._render("sign_in.html", status, errors=errors, token=self._access.sessions.form_token(request))

    async def sign_out(self, request: Request, _: View, __: Form) -> Response:
        self._access.sessions.sign_out(request, response := RedirectResponse("/sign-in", 303))
        return response

    async def refusal(self, _: Request, error: Exception) -> Response:
        assert isinstance(error, HTTPException)
        words = _NOT_FOUND.get(error.status_code, error.detail)
        return self._render("refusal.html", error.status_code, title="That did not work", words=words)

    async def _hand_in(self, change: Change) -> bool:
        """Waits a little, so that the next page shows the effect. False if the loop is still busy."""
        if (ticket := self._exchange.hand_in(change)) is None:
            raise HTTPException(503, "The gateway is not taking changes, so nothing was done.")
        for _ in range(round(_PATIENCE_SECONDS / _POLL_SECONDS)):
            if ticket.is_shown:
                break
            await asyncio.sleep(_POLL_SECONDS)
        return ticket.is_shown

    def _comfort_forms(self, view: View) -> dict[str, ComfortForm]:
        return {
            name: ComfortForm(name, device, f"d{at}-", view.controls.comfort.get(name))
            for at, (name, device) in enumerate(self._home.devices.items())
            if device.comfort_settings()
        }

    def _page(self, request: Request, view: View, template: str, code: int = 200, **values: Any) -> Response:
        unread = abs(view.status.time - view.read_at) if view.read_at else timedelta.max
        limit_seconds = max(_LEAST_STALE_SECONDS, 3 * self._home.timing.cycle_seconds)
        return self._render(
            template,
            code,
            view=view,
            status=view.status,
            home=self._home,
            path=request.url.path,
            token=self._access.sessions.form_token(request),
            can_sign_out=self._access.needs_password,
            is_stale=self._exchange.age_seconds + unread.total_seconds() > limit_seconds,
            is_busy=self._exchange.is_busy,
            **values,
        )

    def _render(self, template: str, code: int, headers: dict[str, str] | None = None, **values: Any) -> Response:
        return HTMLResponse(self._templates.get_template(template).render(values), code, headers)
