"""Answers a request that has failed: in JSON for a program, and with a page for a person."""

import sqlite3
from urllib.parse import quote

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

from aggregator.programs.events import UnknownEvent
from aggregator.web.console.visit import SignInNeeded, Visit, go_to
from hearth_runtime.errors import InputError

FAULTS = SignInNeeded, HTTPException, RequestValidationError, InputError, sqlite3.Error
_FOR_PROGRAMS = "/api/", "/metrics", "/static/"


async def answer_fault(request: Request, error: Exception) -> Response:
    if isinstance(error, SignInNeeded):
        wanted = request.scope["path"] if request.method == "GET" else "/"
        return go_to("/sign-in" if wanted == "/" else f"/sign-in?then={quote(wanted)}")
    if request.scope["path"].startswith(_FOR_PROGRAMS):
        return _as_json(error)
    status, cause = _described(error)
    visit = Visit(request.app.state.console, request, None if status == 503 else getattr(request.state, "caller", None))
    return await run_in_threadpool(visit.page, "fault.html", status, cause=cause)


def _as_json(error: Exception) -> JSONResponse:
    if isinstance(error, HTTPException):
        return JSONResponse({"detail": error.detail}, error.status_code, error.headers)
    if isinstance(error, RequestValidationError):
        # FastAPI's own answer repeats the input, and fails when that is NaN.
        faults = [{key: fault[key] for key in ("type", "loc", "msg")} for fault in error.errors()]
        return JSONResponse({"detail": faults}, 422)
    status, cause = _described(error)
    detail = [{"type": "value_error", "loc": ["body"], "msg": cause}] if status == 422 else cause
    return JSONResponse({"detail": detail}, status)


def _described(error: Exception) -> tuple[int, str]:
    match error:
        case HTTPException():
            return error.status_code, "there is no such page" if error.detail == "Not Found" else error.detail
        case RequestValidationError():
            return 404, "there is no such page"
        case InputError():
            return 404 if isinstance(error, UnknownEvent) else 422, str(error)
    return 503, f"the store cannot be used, so nothing was done: {error}"
