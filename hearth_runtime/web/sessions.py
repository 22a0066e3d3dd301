"""Sign-in sessions: the secret, its cookie, its expiry, and the token that each form carries."""

import hashlib
import hmac
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from starlette.requests import Request
from starlette.responses import Response

Holder = TypeVar("Holder")
"""Whom or what a session stands for."""
_MOST_IN_MEMORY = 100


def new_secret() -> str:
    return secrets.token_urlsafe(32)


def key_of(secret: str) -> str:
    """A store holds only this, so a copy of the store lets nobody in."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


class SessionStore(Protocol[Holder]):
    def add(self, key: str, holder: Holder, expires: float) -> None: ...

    def find(self, key: str) -> tuple[Holder, float] | None: ...

    def remove(self, key: str) -> object: ...


class MemoryStore(dict[str, tuple[Holder, float]]):
    """When full, the store forgets its oldest session."""

    def add(self, key: str, holder: Holder, expires: float) -> None:
        self[key] = holder, expires
        if len(self) > _MOST_IN_MEMORY:
            del self[next(iter(self))]

    def find(self, key: str) -> tuple[Holder, float] | None:
        return self.get(key)

    def remove(self, key: str) -> bool:
        return self.pop(key, None) is not None


@dataclass(frozen=True)
class Sessions(Generic[Holder]):
    store: SessionStore[Holder]
    life_seconds: int
    now: Callable[[], float]
    cookie_name: Callable[[Request], str]
    """Browsers share cookies among the ports of one host, so the name should hold the port."""
    form_salt: bytes = b""
    """Needed where a form is taken with no session, since anyone could work out its token."""

    def sign_in(self, request: Request, holder: Holder, response: Response) -> None:
        name, secret = self.cookie_name(request), self.open(holder)
        response.set_cookie(name, secret, self.life_seconds, secure=request.url.is_secure, httponly=True)

    def open(self, holder: Holder) -> str:
        """The new session's secret."""
        self.store.add(key_of(secret := new_secret()), holder, self.now() + self.life_seconds)
        return secret

    def holder(self, request: Request) -> Holder | None:
        found = self.store.find(key_of(self._secret(request)))
        return found[0] if found and self.now() < found[1] else None

    def sign_out(self, request: Request, response: Response) -> None:
        self.store.remove(key_of(self._secret(request)))
        response.delete_cookie(self.cookie_name(request))

    def form_token(self, request: Request) -> str:
        return hmac.new(self.form_salt + self._secret(request).encode(errors="replace"), b"forms", "sha256").hexdigest()

    def is_form_token(self, request: Request, given: str) -> bool:
        return hmac.compare_digest(given.encode(), self.form_token(request).encode())

    def _secret(self, request: Request) -> str:
        return request.cookies.get(self.cookie_name(request), "")
