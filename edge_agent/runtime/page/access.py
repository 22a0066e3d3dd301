"""Who may use the page: the password, sign-ins, and the token that each form carries."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from edge_agent.home.locations import password_file
from edge_agent.runtime.page.sign_ins import SignInsFile
from hearth_runtime.addresses import is_loopback
from hearth_runtime.phrases import phrase
from hearth_runtime.web.pages import form_of
from hearth_runtime.web.passwords import MOST_FAILURES, PasswordCheck, TooManyAttempts
from hearth_runtime.web.sessions import Sessions, key_of

SIGNED_IN_SECONDS = 30 * 86400


class Access:
    """For use from the page's thread only."""

    def __init__(self, data_dir: Path, is_local: bool, port: int, is_behind_ingress: bool = False) -> None:
        self._password, self._is_local = password_file(data_dir), is_local
        self.is_behind_ingress = is_behind_ingress
        """Home Assistant has then signed the visitor in, who has no terminal."""
        sign_ins = SignInsFile(data_dir / "page-sign-ins.json")
        self.sessions = Sessions[str](
            sign_ins, SIGNED_IN_SECONDS, time.time, lambda _: f"hearth-edge-{port}", sign_ins.form_salt.encode()
        )
        """Each holds a digest of the hash that it was opened with, so a new password ends them all."""
        # Guesses from everyone count too: on a home's network, a new address is easy to come by.
        self._check = PasswordCheck(MOST_FAILURES, 6 * MOST_FAILURES)
        self._guessed_at = ""
        # The allocator would keep a hash's 16 MB for each thread that has made one.
        self._hasher = ThreadPoolExecutor(1, "passwords")

    @property
    def needs_password(self) -> bool:
        return not self.is_behind_ingress and self._stored() is not None

    def admits(self, request: Request) -> bool:
        if self.is_behind_ingress:
            return True
        if (stored := self._stored()) is None:
            host = request.headers.get("host", "").lower()
            name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
            # Another site could have its own name resolve to this machine, and then read the page as its own.
            if not is_loopback(name):
                raise HTTPException(403, phrase("With no password, this page opens only as localhost or 127.0.0.1."))
            return True
        return self.sessions.holder(request) == key_of(stored)

    async def form(self, request: Request) -> dict[str, str]:
        form = await form_of(request)
        if not self.sessions.is_form_token(request, form.get("token", "")):
            raise HTTPException(403, phrase("This form is out of date, so nothing was done. Open the page again."))
        return form

    async def sign_in(self, request: Request, password: str, response: Response) -> tuple[int, str] | None:
        """Sets the cookie, or gives the status and words of a refusal."""
        keys, stored = (request.client.host if request.client else "", ""), self._stored() or ""
        if stored != self._guessed_at:
            self._check.forget_guesses()
            self._guessed_at = stored
        try:
            if not await asyncio.wrap_future(self._hasher.submit(self._check.passes, password, stored, keys)):
                return 401, phrase("that is not the password")
        except TooManyAttempts as error:
            return 429, phrase("too many wrong tries. Try again in {minutes} min", minutes=error.minutes)
        self.sessions.sign_in(request, key_of(stored), response)
        return None

    def _stored(self) -> str | None:
        """None if no password is needed. No password matches a file that is lost or cannot be read."""
        try:
            return self._password.read_text(errors="replace").strip()
        except FileNotFoundError:
            return None if self._is_local else ""
        except OSError:
            return ""
