"""Who may use the page: the password, sign-ins, and the token that each form carries."""

import asyncio
import hmac
import math
import secrets
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from hearth_runtime.hosts import is_loopback
from hearth_runtime.web.pages import form_of
from hearth_runtime.web.passwords import MOST_FAILURES, Throttle, matches

SIGNED_IN_SECONDS = 30 * 86400
_MOST_SIGN_INS = 100


class Access:
    """Use it from the page's thread only."""

    def __init__(self, password: Path, is_local: bool, port: int, steady: Callable[[], float] = time.monotonic) -> None:
        self._password, self._is_local, self._steady = password, is_local, steady
        # A browser shares cookies between the ports of one host.
        self._cookie, self._secret = f"hearth-edge-{port}", secrets.token_bytes(32)
        self._sign_ins: dict[str, tuple[str, float]] = {}
        # On a home's network, a new address is easy to come by.
        self._each, self._all = Throttle(steady=steady), Throttle(6 * MOST_FAILURES, steady)
        # The allocator would keep a hash's 16 MB for each thread that has made one.
        self._hasher = ThreadPoolExecutor(1, "passwords")

    @property
    def needs_password(self) -> bool:
        return self._stored() is not None

    def admits(self, request: Request) -> bool:
        if (stored := self._stored()) is None:
            host = request.headers.get("host", "").lower()
            name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
            # Another site could have its own name resolve to this machine, and then read the page as its own.
            if not is_loopback(name):
                raise HTTPException(403, "With no password, this page opens only as localhost or 127.0.0.1.")
            return True
        signed_in_with, ends = self._sign_ins.get(request.cookies.get(self._cookie, ""), (None, 0))
        return signed_in_with == stored and self._steady() < ends

    def token(self, request: Request) -> str:
        visit = request.cookies.get(self._cookie, "").encode(errors="replace")
        return hmac.new(self._secret, visit, "sha256").hexdigest()

    async def form(self, request: Request) -> dict[str, str]:
        form = await form_of(request)
        if not hmac.compare_digest(form.get("token", "").encode(), self.token(request).encode()):
            raise HTTPException(403, "This form is out of date, so nothing was done. Open the page again.")
        return form

    async def sign_in(self, request: Request, password: str, response: Response) -> tuple[int, str] | None:
        """Sets the cookie, or gives the status and words of a refusal."""
        caller, stored = request.client.host if request.client else "", self._stored() or ""
        if seconds := self._each.attempt(caller) or self._all.attempt(""):
            return 429, f"too many wrong tries. Try again in {math.ceil(seconds / 60)} min"
        if not await asyncio.get_running_loop().run_in_executor(self._hasher, matches, password, stored):
            return 401, "that is not the password"
        self._each.succeeded(caller)
        self._all.succeeded("")
        self._sign_ins[visit := secrets.token_urlsafe(32)] = stored, self._steady() + SIGNED_IN_SECONDS
        if len(self._sign_ins) > _MOST_SIGN_INS:
            del self._sign_ins[next(iter(self._sign_ins))]
        response.set_cookie(self._cookie, visit, SIGNED_IN_SECONDS, secure=request.url.is_secure, httponly=True)
        return None

    def sign_out(self, request: Request, response: Response) -> None:
        self._sign_ins.pop(request.cookies.get(self._cookie, ""), None)
        response.delete_cookie(self._cookie)

    def _stored(self) -> str | None:
        """None if no password is needed. No password matches a file that is lost or cannot be read."""
        try:
            return self._password.read_text(errors="replace").strip()
        except FileNotFoundError:
            return None if self._is_local else ""
        except OSError:
            return ""
