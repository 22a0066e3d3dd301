"""Adds the console's pages to the application, and shows their faults as pages."""

import inspect
import sqlite3
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

from aggregator.programs.events import UnknownEvent
from aggregator.web.console import access_pages, event_pages, fleet_pages
from aggregator.web.console.visit import Console, SignInNeeded, Visit, go_to
from hearth_runtime.errors import InputError
from hearth_runtime.web.pages import static_files

_FOR_PROGRAMS = "/api/", "/metrics", "/static/"


def add_console(app: FastAPI, console: Console) -> None:
    """After the API's own handlers of faults."""
    app.state.console = console
    app.mount("/static", static_files())
    for pages in access_pages.pages, fleet_pages.pages, event_pages.pages:
        app.include_router(pages, include_in_schema=False)

    @app.exception_handler(SignInNeeded)
    def ask_to_sign_in(request: Request, _error: Exception) -> Response:
        wanted = request.scope["path"] if request.method == "GET" else "/"
        return go_to("/sign-in" if wanted == "/" else f"/sign-in?then={quote(wanted)}")

    for kind in HTTPException, RequestValidationError, UnknownEvent, InputError, sqlite3.Error:
        app.add_exception_handler(kind, _as_page(console, app.exception_handlers[kind]))


def _as_page(console: Console, for_programs: Callable[..., Any]) -> Callable[[Request, Exception], Any]:
    async def handle(request: Request, error: Exception) -> Any:
        if request.scope["path"].startswith(_FOR_PROGRAMS):
            answer = for_programs(request, error)
            return await answer if inspect.isawaitable(answer) else answer
        status, cause = _described(error)
        visit = Visit(console, request, None if status == 503 else getattr(request.state, "caller", None))
        return await run_in_threadpool(visit.page, "fault.html", status, cause=cause)

    return handle


def _described(error: Exception) -> tuple[int, str]:
    match error:
        case HTTPException():
            return error.status_code, "there is no such page" if error.detail == "Not Found" else error.detail
        case RequestValidationError() | UnknownEvent():
            return 404, str(error) if isinstance(error, UnknownEvent) else "there is no such page"
        case InputError():
            return 422, str(error)
    return 503, f"the store cannot be used, so nothing was done: {error}"
