"""What every page works with: the service, who is signed in, and the templates."""

import hashlib
import hmac
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment
from starlette.concurrency import run_in_threadpool

from aggregator.programs.events import Events
from aggregator.service import Aggregator
from aggregator.store.audit import ACTOR
from aggregator.web.accounts.service import SESSION_LIFE, Accounts, Caller
from aggregator.web.console import words
from hearth_runtime.slots import Clock
from hearth_runtime.web.pages import form_of, templates


class SignInNeeded(Exception):
    pass


@dataclass(frozen=True)
class Console:
    aggregator: Aggregator
    events: Events
    accounts: Accounts
    clock: Clock
    url: str
    banner: str

    @cached_property
    def templates(self) -> Environment:
        return templates(
            Path(__file__).with_name("templates"), **words.filters(self.aggregator.market.zone, self.clock)
        )


@dataclass(frozen=True)
class Visit:
    """One request. `form` is empty unless it was posted."""

    console: Console
    request: Request
    caller: Caller | None = None
    form: dict[str, str] = field(default_factory=dict)

    @property
    def session(self) -> str:
        return self.request.cookies.get(cookie_name(self.request), "")

    @property
    def csrf(self) -> str:
        return hmac.new(self.session.encode(errors="replace"), b"forms", hashlib.sha256).hexdigest()

    def page(self, template: str, status: int = 200, **values: Any) -> HTMLResponse:
        console, hold = self.console, None
        if self.caller is not None:
            with console.aggregator.lock:
                hold = console.aggregator.store.requests.hold()
        shared = {
            "caller": self.caller,
            "may_act": self.caller is not None and self.caller.role == "operator",
            "csrf": self.csrf,
            "path": self.request.scope["path"],
            "banner": console.banner,
            "hold": hold,
            "has_openadr": console.aggregator.openadr is not None,
            "connected": console.aggregator.link.ready.is_set(),
            "zone": str(console.aggregator.market.zone),
            "currency": console.aggregator.market.currency or "",
            "typed": self.form,
            "errors": {},
        }
        return HTMLResponse(console.templates.get_template(template).render(shared | values), status)


def cookie_name(request: Request) -> str:
    """Browsers share cookies among the ports of one host."""
    return f"hearthgrid-console-{request.url.port or ''}"


def go_to(path: str) -> RedirectResponse:
    return RedirectResponse(path, 303)


def signed_in(request: Request, session: str, path: str = "/") -> RedirectResponse:
    answer, seconds = go_to(path), int(SESSION_LIFE.total_seconds())
    answer.set_cookie(cookie_name(request), session, seconds, secure=request.url.scheme == "https", httponly=True)
    return answer


async def _anyone(request: Request) -> Visit:
    return Visit(request.app.state.console, request, None, await form_of(request) if request.method == "POST" else {})


async def _viewer(visit: Annotated[Visit, Depends(_anyone)]) -> Visit:
    if (caller := await run_in_threadpool(visit.console.accounts.caller, "session", visit.session)) is None:
        raise SignInNeeded
    visit.request.state.caller = caller
    if visit.request.method == "POST" and not hmac.compare_digest(
        visit.form.get("csrf", "").encode(), visit.csrf.encode()
    ):
        raise HTTPException(403, "This form is from before you signed in, so nothing was done. Load it again.")
    ACTOR.set(caller.name)
    return Visit(visit.console, visit.request, caller, visit.form)


async def _operator(visit: Annotated[Visit, Depends(_viewer)]) -> Visit:
    if visit.caller is None or visit.caller.role != "operator":
        raise HTTPException(403, "Only an operator can do this. You are signed in as a viewer.")
    return visit


Anyone = Annotated[Visit, Depends(_anyone)]
Viewer = Annotated[Visit, Depends(_viewer)]
Operator = Annotated[Visit, Depends(_operator)]
