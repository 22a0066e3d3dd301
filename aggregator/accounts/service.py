"""Signs people in, and tells whom a secret stands for. Secrets expire by the system's clock, whatever the fleet's."""

import hashlib
import logging
import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Annotated, NamedTuple

from pydantic import AfterValidator

from aggregator.accounts.tables import Kind, Pass, Person, Role
from aggregator.fair_lock import FairLock
from aggregator.store import Store
from aggregator.upkeep.audit import acting_as
from protocol.errors import InputError
from protocol.slots import Clock, system_clock
from protocol.web import passwords

log = logging.getLogger(__name__)

SESSION_LIFE, LINK_LIFE = timedelta(days=7), timedelta(hours=24)
FAILURES_OF_AN_ADDRESS, FAILURES_OF_A_NAME = 25, 100


def account_name(text: str) -> str:
    name = text.strip().lower()
    if not (0 < len(name) <= 64 and name[0].isalnum() and all(each.isalnum() or each in "._-@+" for each in name)):
        raise ValueError("has 1 to 64 letters, digits and . _ - @ +, and begins with a letter or digit")
    return name


AccountName = Annotated[str, AfterValidator(account_name)]


class Caller(NamedTuple):
    name: str
    role: Role


class TooManyAttempts(InputError):
    def __init__(self, seconds: int) -> None:
        super().__init__(f"Too many wrong attempts. Try again in {-(-seconds // 60)} minutes.")
        self.seconds = seconds


class Accounts:
    """It takes the aggregator's lock itself, and never while it hashes a password."""

    def __init__(self, store: Store, lock: FairLock, fleet_clock: Clock) -> None:
        self._store, self._tables, self._lock, self._fleet_clock = store, store.accounts, lock, fleet_clock
        self.clock: Clock = system_clock
        # A stranger who guesses at a name does not soon lock its owner out.
        limits = passwords.MOST_FAILURES, FAILURES_OF_AN_ADDRESS, FAILURES_OF_A_NAME
        self._throttles = [passwords.Throttle(most) for most in limits]
        self._unstored: dict[str, Pass] = {}

    def caller(self, kind: Kind, secret: str) -> Caller | None:
        with self._lock:
            found = self._tables.find_pass(kind, _hashed(secret), self._now()) or self._unstored.get(_hashed(secret))
        is_valid = found is not None and found.kind == kind and (found.expires or self._now() + 1) > self._now()
        return Caller(found.name, found.role) if found and is_valid else None

    def people(self) -> list[Caller]:
        with self._lock:
            return [Caller(person.name, person.role) for person in self._tables.people().values()]

    def passes(self, kind: Kind) -> list[Pass]:
        with self._lock:
            return self._tables.passes(kind, self._now())

    def sign_in(self, typed_name: str, password: str, address: str) -> str | None:
        """The new session's secret."""
        name = typed_name.strip().lower()[:64]
        counted = list(zip(self._throttles, (f"{name} {address}", address, name), strict=True))
        for throttle, key in counted:
            if seconds := throttle.attempt(key):
                raise TooManyAttempts(seconds)
        with self._lock:
            person = self._tables.people().get(name)
        if not passwords.matches(password, person.password if person else "") or person is None:
            log.warning("a sign-in from %s has failed", address)
            return None
        for throttle, key in counted:
            throttle.succeeded(key)
        return self.open_session(Caller(name, person.role))

    def open_session(self, caller: Caller) -> str:
        try:
            with acting_as(caller.name), self._changing("signed in", caller.role):
                return self._issue("session", *caller, SESSION_LIFE)
        except sqlite3.OperationalError as error:
            log.error("a session lasts only until the next start, since it cannot be stored: %s", error)
            secret, expires = secrets.token_urlsafe(32), self._now() + int(SESSION_LIFE.total_seconds())
            self._unstored[_hashed(secret)] = Pass("session", *caller, self._now(), expires)
            return secret

    def sign_out(self, secret: str) -> None:
        with self._lock, self._store.transaction():
            self._unstored.pop(_hashed(secret), None)
            self._tables.remove_pass(_hashed(secret))

    def first_link(self) -> str | None:
        """For as long as nobody has an account."""
        return None if self.people() else self.new_link("", "operator")[0]

    def new_link(self, name: str, role: Role | None) -> tuple[str, Role]:
        """It replaces any other for that name. By default a person keeps their role, and a new one is a viewer."""
        with self._changing("made a sign-in link", f"for {name or 'the first operator'}"):
            role = role or self._tables.people().get(name, Person(name, "viewer", "")).role
            self._tables.withdraw("link", name)
            return self._issue("link", name, role, LINK_LIFE), role

    def redeem(self, link: str, chosen_name: str, password: str) -> Caller | None:
        """Sets the password and the role, and ends the person's sessions. None if the link does not stand."""
        hashed = passwords.hashed(password)
        with self._lock, self._store.transaction():
            if (found := self._tables.find_pass("link", _hashed(link), self._now())) is None:
                return None
            self._tables.save_person(Person(name := found.name or chosen_name, found.role, hashed))
            self._end_passes(name)
            self._tables.withdraw("link", "")
            with acting_as(name):
                self._store.audit.note(self._fleet_clock(), "set a password", detail=found.role)
        return Caller(name, found.role)

    def remove_person(self, name: str) -> None:
        with self._changing("removed a person", name):
            if not self._end_passes(name) and name not in self._tables.people():
                raise InputError(f"nobody is named {name[:64]!r}")
            self._tables.remove_person(name)

    def new_token(self, name: str, role: Role) -> str:
        with self._changing("made a token", f"{name}, {role}"):
            if any(token.name == name for token in self._tables.passes("token", self._now())):
                raise InputError(f"name: a token is named {name} already. Remove it, or choose another name")
            return self._issue("token", name, role, None)

    def remove_token(self, name: str) -> None:
        with self._changing("removed a token", name):
            if not self._tables.withdraw("token", name):
                raise InputError(f"no token is named {name[:64]!r}")

    @contextmanager
    def _changing(self, action: str, detail: str) -> Iterator[None]:
        with self._lock, self._store.transaction():
            self._store.audit.note(self._fleet_clock(), action, detail=detail)
            yield

    def _end_passes(self, name: str) -> bool:
        """True if the person had a link."""
        self._unstored = {hashed: each for hashed, each in self._unstored.items() if each.name != name}
        self._tables.withdraw("session", name)
        return self._tables.withdraw("link", name)

    def _issue(self, kind: Kind, name: str, role: Role, life: timedelta | None) -> str:
        secret, now = secrets.token_urlsafe(32), self._now()
        self._tables.add_pass(
            _hashed(secret), Pass(kind, name, role, now, now + int(life.total_seconds()) if life else None)
        )
        return secret

    def _now(self) -> int:
        return int(self.clock().timestamp())


def _hashed(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
