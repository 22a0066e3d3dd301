"""The API's door. It takes only tokens and no cookie, so no other site can make a browser call it."""

import secrets
from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import Depends, Header, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.concurrency import run_in_threadpool

from aggregator.store.audit import ACTOR
from aggregator.web.access import USER_HEADER
from aggregator.web.accounts.service import Accounts, Caller

_FOR_OPERATORS = "/audit", "/invitations", "/people", "/tokens"
"""A viewer may read all else, and change nothing."""


def token_check(accounts: Accounts, own_token: str) -> Callable[..., Awaitable[None]]:
    """`own_token` is the one in the data directory."""

    async def require_token(
        request: Request,
        given: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))],
        user: Annotated[str, Header(alias=USER_HEADER, max_length=64, include_in_schema=False)] = "",
    ) -> None:
        caller = None
        if given and secrets.compare_digest(given.credentials.encode(), own_token.encode()):
            caller = Caller(f"api-token ({user})" if user else "api-token", "operator")
        elif given and (found := await run_in_threadpool(accounts.caller, "token", given.credentials)):
            caller = found._replace(name=f"token {found.name}")
        if caller is None:
            advice = "send a token as 'Authorization: Bearer TOKEN'. The data directory's file api-token has one"
            raise HTTPException(401, advice, {"WWW-Authenticate": "Bearer"})
        is_reading = request.method == "GET" and not request.scope["path"].removeprefix("/api/v1").startswith(
            _FOR_OPERATORS
        )
        if caller.role != "operator" and not is_reading:
            raise HTTPException(403, "this needs an operator's token")
        ACTOR.set(caller.name)

    return require_token
