"""Signs people in, and tells whom a secret stands for. Secrets expire by the system's clock, whatever the fleet's."""

import hashlib
import logging
import secrets
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Annotated, NamedTuple

from pydantic import AfterValidator

from aggregator.compute.fair_lock import FairLock
from aggregator.store import Store
from aggregator.store.accounts import Kind, Pass, Person, Role
from aggregator.store.audit import acting_as
from aggregator.store.deferred_writes import Order, Verb
from hearth_runtime.errors import InputError
from hearth_runtime.slots import Clock, system_clock
from hearth_runtime.web import passwords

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
            if found is None or self._is_removed(found) or self._store.deferred.unsaved("sign-out", _hashed(secret)):
                return None
        is_valid = found.kind == kind and (found.expires or self._now() + 1) > self._now()
        return Caller(found.name, found.role) if is_valid else None

    def people(self) -> list[Caller]:
        with self._lock:
            return [Caller(person.name, person.role) for person in self._people().values()]

    def passes(self, kind: Kind) -> list[Pass]:
        with self._lock:
            return [each for each in self._tables.passes(kind, self._now()) if not self._is_removed(each)]

    def sign_in(self, typed_name: str, password: str, address: str) -> str | None:
        """The new session's secret."""
        name = typed_name.strip().lower()[:64]
        counted = list(zip(self._throttles, (f"{name} {address}", address, name), strict=True))
        for throttle, key in counted:
            if seconds := throttle.attempt(key):
                raise TooManyAttempts(seconds)
        with self._lock:
            person = self._people().get(name)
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
        self.end_session(_hashed(secret))

    def end_session(self, hashed: str) -> None:
        with self._lock:
            if self._unstored.pop(hashed, None) is None:
                order = Order.given(self._fleet_clock(), "sign-out", hashed)
                self._store.deferred.write(lambda: self._tables.remove_pass(hashed), order)

    def first_link(self) -> str | None:
        """For as long as nobody has an account."""
        return None if self.people() else self.new_link("", "operator")[0]

    def new_link(self, name: str, role: Role | None) -> tuple[str, Role]:
        """It replaces any other for that name. By default a person keeps their role, and a new one is a viewer."""
        with self._changing("made a sign-in link", f"for {name or 'the first operator'}"):
            invited = {each.name: each.role for each in self._tables.passes("link", self._now())}
            known = invited | {each.name: each.role for each in self._tables.people().values()}
            role = role or known.get(name, "viewer")
            self._tables.withdraw("link", name)
            return self._issue("link", name, role, LINK_LIFE), role

    def redeem(self, link: str, chosen_name: str, password: str) -> Caller | None:
        """Sets the password and the role, and ends the person's sessions. None if the link does not stand."""
        hashed = passwords.hashed(password)
        with self._lock, self._store.deferred.flushed_transaction():
            if (found := self._tables.find_pass("link", _hashed(link), self._now())) is None:
                return None
            self._tables.save_person(Person(name := found.name or chosen_name, found.role, hashed))
            self._end_passes(name)
            self._tables.withdraw("link", "")
            with acting_as(name):
                self._store.audit.note(self._fleet_clock(), "set a password", detail=found.role)
        return Caller(name, found.role)

    def remove_person(self, name: str) -> None:
        def remove() -> None:
            self._end_passes(name)
            self._tables.remove_person(name)

        if name not in {each.name for each in self.people()} | {each.name for each in self.passes("link")}:
            raise InputError(f"nobody is named {name[:64]!r}")
        self._remove("remove-person", "removed a person", name, remove)

    def new_token(self, name: str, role: Role) -> str:
        with self._changing("made a token", f"{name}, {role}"):
            if any(token.name == name for token in self._tables.passes("token", self._now())):
                raise InputError(f"name: a token is named {name} already. Remove it, or choose another name")
            return self._issue("token", name, role, None)

    def remove_token(self, name: str) -> None:
        if name not in {each.name for each in self.passes("token")}:
            raise InputError(f"no token is named {name[:64]!r}")
        self._remove("remove-token", "removed a token", name, lambda: self._tables.withdraw("token", name))

    @contextmanager
    def _changing(self, action: str, detail: str) -> Iterator[None]:
        with self._lock, self._store.deferred.flushed_transaction():
            self._store.audit.note(self._fleet_clock(), action, detail=detail)
            yield

    def _remove(self, verb: Verb, action: str, name: str, remove: Callable[[], object]) -> None:
        order = Order.given(self._fleet_clock(), verb, name)

        def write() -> None:
            remove()
            self._store.audit.note(order.time, action, detail=name)

        with self._lock:
            self._store.deferred.write(write, order)

    def _is_removed(self, held: Pass) -> bool:
        return bool(
            self._store.deferred.unsaved("remove-token" if held.kind == "token" else "remove-person", held.name)
        )

    def _people(self) -> dict[str, Person]:
        people = self._tables.people().items()
        return {name: person for name, person in people if not self._store.deferred.unsaved("remove-person", name)}

    def _end_passes(self, name: str) -> None:
        self._unstored = {hashed: each for hashed, each in self._unstored.items() if each.name != name}
        self._tables.withdraw("session", name)
        self._tables.withdraw("link", name)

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
