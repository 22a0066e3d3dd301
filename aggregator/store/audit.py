"""The audit log: who asked for what, and which signals came of it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime

from pydantic import BaseModel

from aggregator.store.sql import Schema
from hearth_runtime.slots import from_epoch

ITSELF = "aggregator"
ACTOR = ContextVar("actor", default=ITSELF)
"""Set where a caller is identified, so that no programme has to pass it on."""


@contextmanager
def acting_as(actor: str) -> Iterator[None]:
    before = ACTOR.set(actor)
    try:
        yield
    finally:
        ACTOR.reset(before)


class Action(BaseModel):
    time: datetime
    actor: str
    action: str
    home: str | None
    request: int | None
    detail: str


class SentSignal(BaseModel):
    time: datetime
    id: str
    type: str
    expires: datetime
    requests: tuple[int, ...]
    asked_by: tuple[str, ...]
    """Who made those requests. With none, the aggregator acted on its settings."""


class Audit:
    def __init__(self, sql: Schema) -> None:
        self._sql = sql

    def note(
        self, now: datetime, action: str, home: str | None = None, request: int | None = None, detail: str = ""
    ) -> None:
        """Call it in the transaction that does the deed."""
        self._sql.execute(
            "INSERT INTO audit (time, actor, action, home, request, detail) VALUES (?, ?, ?, ?, ?, ?)",
            (int(now.timestamp()), ACTOR.get(), action, home, request, detail[:1000]),
        )

    def actions(self, home: str | None, since: float, until: float, count: int) -> list[Action]:
        """The newest `count`, the oldest first."""
        rows = self._sql.execute(
            f"""SELECT time, actor, action, home, request, detail FROM audit
                WHERE time >= ? AND time < ? {"" if home is None else "AND home = ?"} ORDER BY number DESC LIMIT ?""",
            (since, until, *([] if home is None else [home]), count),
        ).fetchall()
        return [
            Action(**dict(zip(Action.model_fields, (from_epoch(at), *rest), strict=True))) for at, *rest in rows[::-1]
        ]

    def signals(self, home: str, since: float, until: float, count: int) -> list[SentSignal]:
        rows = self._sql.execute(
            """SELECT sent, id, type, expires, requests FROM signals WHERE home = ? AND sent >= ? AND sent < ?
               ORDER BY sent DESC, sequence DESC LIMIT ?""",
            (home, since, until, count),
        ).fetchall()
        found = []
        for sent, signal_id, kind, expires, listed in rows[::-1]:
            requests = tuple(map(int, listed.split()))
            asked_by = tuple(dict.fromkeys(map(self.maker_of, requests))) or (ITSELF,)
            times = {"time": from_epoch(sent), "expires": from_epoch(expires)}
            found.append(SentSignal(**times, id=signal_id, type=kind, requests=requests, asked_by=asked_by))
        return found

    def maker_of(self, request: int) -> str:
        query = "SELECT actor FROM audit WHERE request = ? ORDER BY number LIMIT 1"
        return str((self._sql.execute(query, (request,)).fetchone() or ["unknown"])[0])
