"""One request to the page, with all that its handler can read and do."""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import jinja2
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from edge_agent.cycle.gateway import Gateway
from edge_agent.runtime.page.access import Access
from edge_agent.runtime.page.device_names import device_name
from edge_agent.runtime.page.exchange import Change, PageExchange, View
from edge_agent.runtime.page.language import Language, language_for
from edge_agent.runtime.wishes.request import WishRequest
from hearth_runtime.phrases import phrase
from hearth_runtime.web.pages import templates

Result = TypeVar("Result")
_PATIENCE_SECONDS, _QUERY_SECONDS = 4.0, 20.0
_LEAST_STALE_SECONDS = 30


@dataclass(frozen=True)
class Site:
    """The page outlasts a gateway, which is started anew when its settings change."""

    home_file: Path | None
    """None for the example home, whose settings are not the resident's."""
    data_dir: Path
    access: Access
    exchange: PageExchange
    given_tables: Callable[[], dict[str, dict[str, Any]]] = dict
    """Settings that the host provides, so that set-up does not ask for them. The call may block."""
    state: dict[str, Any] = field(default_factory=dict)
    """What a module of pages remembers between requests, under its own name."""


class NoGateway(Exception):
    """None is running just now."""


@dataclass
class Visit:
    site: Site
    request: Request
    form: dict[str, str] = field(default_factory=dict)

    @property
    def language(self) -> Language:
        return language_for(self.request.headers.get("accept-language", ""))

    @property
    def view(self) -> View:
        """The latest."""
        if (view := self.site.exchange.view) is None:
            raise NoGateway
        return view

    def render(self, template: str, code: int = 200, headers: dict[str, str] | None = None, **values: Any) -> Response:
        """Templates that extend `page.html` also get `view`, `status` and `home`, unless no gateway is running."""
        site, view = self.site, self.site.exchange.view
        shared = {
            "view": view,
            "status": view and view.status,
            "home": view and view.home,
            "path": self.request.url.path.removeprefix("/"),
            "token": site.access.sessions.form_token(self.request),
            "can_sign_out": site.access.needs_password,
            "is_stale": view is not None and self._is_stale(view),
            "is_busy": site.exchange.is_busy,
        }
        html = _templates(self.language).get_template(template).render(shared | values)
        return HTMLResponse(html, code, {"Vary": "Accept-Language"} | (headers or {}))

    def redirect(self, to: str = "") -> Response:
        """Every page lies in one folder and names the others relatively, so a proxy can put them under any path."""
        return RedirectResponse(f"./{to}", 303)

    async def hand_in(self, change: Change | WishRequest) -> bool:
        """Waits a little, so that the next page shows the effect. False if the loop is still busy.

        What the change raises in the loop is raised here.
        """
        try:
            await _within(self.site.exchange.hand_in(change), _PATIENCE_SECONDS)
        except TimeoutError:
            return False
        return True

    async def query(self, read: Callable[[Gateway], Result]) -> Result:
        """`read` runs in the control loop between two cycles, so it must be quick."""
        try:
            return await _within(self.site.exchange.query(read), _QUERY_SECONDS)
        except TimeoutError:
            raise HTTPException(503, phrase("The gateway is busy. Try again in a moment.")) from None

    def _is_stale(self, view: View) -> bool:
        unread = abs(view.status.time - view.read_at) if view.read_at else timedelta.max
        limit_seconds = max(_LEAST_STALE_SECONDS, 3 * view.home.timing.cycle_seconds)
        return self.site.exchange.age_seconds + unread.total_seconds() > limit_seconds


Handler = Callable[[Visit], Awaitable[Response]]
Routes = tuple[tuple[str, str, Handler], ...]
"""Each has its method, its path without a slash, and its handler."""


async def _within(future: Future[Result] | None, seconds: float) -> Result:
    if future is None:
        raise HTTPException(503, phrase("The gateway is not taking changes, so nothing was done."))
    return await asyncio.wait_for(asyncio.shield(asyncio.wrap_future(future)), seconds)


@cache
def _templates(language: Language) -> jinja2.Environment:
    filters: dict[str, Callable[..., Any]] = {
        name: getattr(language, name) for name in ("capitalised", "number", "money", "day", "clock")
    }
    filters["device_name"] = lambda name: language.capitalised(device_name(name))
    environment = templates(Path(__file__).with_name("templates"), **filters)
    environment.finalize = language.translated
    environment.globals |= {"_": language.say, "language": language.code, "root": "./"}
    return environment
