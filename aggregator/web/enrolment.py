"""The enrolment service, which faces the internet. It answers only an invitation or a member's own certificate."""

import asyncio
import sqlite3
from collections.abc import Awaitable, Callable
from typing import TypeVar

from pydantic import BaseModel, ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from aggregator.compute.loop import Loop
from aggregator.fleet.membership.enrolment import Enrolment
from hearth_runtime.errors import InputError, first_fault
from protocol.trust.identity import TurnedAway
from protocol.trust.invitation import MOST_REQUEST_BYTES, JoinRequest, RenewalRequest

LONGEST_CALL_SECONDS = 40
Asked = TypeVar("Asked", bound=BaseModel)


def enrolment_app(enrolment: Enrolment, authority_pem: str, loop: Loop) -> Starlette:
    # Callers queue here, so that a crowd of strangers competes with the fleet's work as only one.
    turn = asyncio.Lock()

    def answering(kind: type[Asked], answer: Callable[[Asked], BaseModel]) -> Callable[[Request], Awaitable[Response]]:
        async def endpoint(request: Request) -> Response:
            try:
                asked = kind.model_validate_json(await _body(request))
                async with turn:
                    answered = await run_in_threadpool(loop.call, answer, asked)
            except ValidationError as error:
                return PlainTextResponse(first_fault(error), 400)
            except (InputError, ClientDisconnect) as error:
                return PlainTextResponse(str(error), 403 if isinstance(error, TurnedAway) else 400)
            except (sqlite3.Error, OSError):
                return PlainTextResponse("the aggregator cannot use its store at present. Try again later", 503)
            return Response(answered.model_dump_json(), media_type="application/json")

        return endpoint

    return Starlette(
        routes=[
            Route("/authority", PlainTextResponse(authority_pem), methods=["GET"]),
            Route("/join", answering(JoinRequest, enrolment.join), methods=["POST"]),
            Route("/renew", answering(RenewalRequest, enrolment.renew), methods=["POST"]),
        ]
    )


async def _body(request: Request) -> bytes:
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > MOST_REQUEST_BYTES:
            raise InputError(f"a request is at most {MOST_REQUEST_BYTES} bytes")
    return body
